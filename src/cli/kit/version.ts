import { VERSION } from '../../protocol/version.js';
import type { Command } from './command.js';

export const version: Command = {
  usage: 'version',
  describe: 'Print the version',
  run: ({ report }) => report({ version: VERSION }, `memcloud ${VERSION}`),
};
