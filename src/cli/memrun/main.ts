import type { ServeBundle } from '../../run/bundle/contract.js';
import type { CliCommand } from '../kit/command.js';
import { completion } from '../kit/completion.js';
import { runClient, SOCKET_FLAGS } from '../kit/program.js';
import { version } from '../kit/version.js';
import { deleteServer, deleteService } from './commands/delete.js';
import { deploy, rollback } from './commands/deploy.js';
import { init } from './commands/init.js';
import { invoke, result } from './commands/invoke.js';
import { logs } from './commands/logs.js';
import { scale } from './commands/scale.js';
import { serve } from './commands/serve.js';
import { ls, queue, servers, status } from './commands/status.js';
import { PROFILE_FLAG } from './shared/target.js';

export function memrun(argv: readonly string[], serveBundle: ServeBundle): Promise<void> {
  const root: CliCommand = {
    usage: 'memrun',
    describe: 'Run handlers in warm workers, on the members of a MemCloud pool.',
    subcommands: [
      ...[init, serve(serveBundle), deploy, invoke, result],
      ...[ls, status, servers, queue, logs],
      ...[scale, rollback, deleteServer, deleteService],
      version,
      completion('memrun'),
    ],
    examples: [
      ['memrun init', 'Write handler.ts, a service named hello'],
      ['memrun deploy handler.ts', 'Start its workers'],
      ['memrun invoke hello --sync', 'Call it'],
    ],
  };
  return runClient(root, argv, { ...SOCKET_FLAGS, profile: PROFILE_FLAG });
}
