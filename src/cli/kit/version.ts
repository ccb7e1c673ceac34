import { VERSION } from '../../protocol/version.js';
import type { CliCommand } from './command.js';

export const version: CliCommand = {
  usage: 'version',
  describe: 'Print the version',
  run: ({ report }) => report({ version: VERSION }, `memcloud ${VERSION}`),
};
