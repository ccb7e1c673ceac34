import type { ServeBundle } from '../run/bundle/contract.js';
import type { Command } from './command.js';
import { completion } from './commands/completion.js';
import { version } from './commands/version.js';
import { deleteServer, deleteService } from './memrun/commands/delete.js';
import { deploy, rollback } from './memrun/commands/deploy.js';
import { init } from './memrun/commands/init.js';
import { invoke, result } from './memrun/commands/invoke.js';
import { logs } from './memrun/commands/logs.js';
import { scale } from './memrun/commands/scale.js';
import { serve } from './memrun/commands/serve.js';
import { ls, queue, servers, status } from './memrun/commands/status.js';
import { PROFILE_FLAG } from './memrun/target.js';
import { runClient, SOCKET_FLAGS } from './program.js';

export function memrun(argv: readonly string[], serveBundle: ServeBundle): Promise<void> {
  const root: Command = {
    usage: 'memrun',
    describe: 'Run handlers in warm workers, on the members of a MemCloud pool.',
    subcommands: [
      ...[init, serve(serveBundle), deploy, invoke, result],
      ...[ls, status, servers, queue, logs],
      ...[scale, rollback, deleteServer, deleteService],
      version,
      {
        ...completion,
        examples: [['memrun completion >> ~/.bashrc', 'Complete commands and flags with Tab']],
      },
    ],
    examples: [
      ['memrun init', 'Write handler.ts, a service named hello'],
      ['memrun deploy handler.ts', 'Start its workers'],
      ['memrun invoke hello --sync', 'Call it'],
    ],
  };
  return runClient(root, argv, { ...SOCKET_FLAGS, profile: PROFILE_FLAG });
}
