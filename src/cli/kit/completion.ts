import type { Command } from './command.js';

/** The parser answers this one itself. */
export const completion: Command = {
  usage: 'completion',
  describe: 'Print a completion script for bash or zsh',
  examples: [['memcli completion >> ~/.bashrc', 'Complete commands and flags with Tab']],
  run: () => undefined,
};
