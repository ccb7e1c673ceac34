import type { CliCommand } from './command.js';

export function completion(program: string): CliCommand {
  return {
    usage: 'completion',
    describe: 'Print a completion script for bash or zsh',
    examples: [[`${program} completion >> ~/.bashrc`, 'Complete commands and flags with Tab']],
    run: async () => (await import('./help.js')).printCompletionScript(program),
  };
}
