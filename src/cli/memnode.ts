import type { Settings } from '../daemon/config/settings.js';
import type { StateFolder } from '../platform/state-folder.js';
import type { CliCommand } from './kit/command.js';
import { runProgram } from './kit/program.js';
import { NODE_FLAGS, settingsFor } from './memcli/shared/node-flags.js';

export function memnode(
  argv: readonly string[],
  runDaemon: (home: StateFolder, settings: Settings) => Promise<void>,
): Promise<void> {
  const command: CliCommand = {
    usage: 'memnode',
    describe: 'Run a MemCloud node in the foreground. `memcli node start` runs one in the background.',
    flags: NODE_FLAGS,
    examples: [['memnode --name desktop --memory 16gb', 'Offer 16 GiB to the pool']],
    run: ({ args, home }) => runDaemon(home, settingsFor(args, home)),
  };
  return runProgram(command, argv);
}
