import { collectScratchEagerly } from '../base/scratch-buffers.js';
import type { Command } from './command.js';
import { completion } from './commands/completion.js';
import { connect } from './commands/connect.js';
import { consent } from './commands/consent.js';
import { dashboard } from './commands/dashboard.js';
import { del, free } from './commands/delete.js';
import { doctor } from './commands/doctor.js';
import { flush } from './commands/flush.js';
import { inspect } from './commands/inspect.js';
import { invite, join } from './commands/invite.js';
import { keys } from './commands/keys.js';
import { leave } from './commands/leave.js';
import { logs } from './commands/logs.js';
import { installService, uninstallService } from './commands/node-service.js';
import { nodeStart } from './commands/node-start.js';
import { nodeStatus } from './commands/node-status.js';
import { nodeStop } from './commands/node-stop.js';
import { peer, peers } from './commands/peer.js';
import { get, load } from './commands/read.js';
import { run } from './commands/run.js';
import { stats } from './commands/stats.js';
import { trust } from './commands/trust.js';
import { version } from './commands/version.js';
import { set, store, stream } from './commands/write.js';
import { runClient } from './program.js';

const node: Command = {
  usage: 'node',
  describe: "Start, stop or check this machine's node",
  subcommands: [nodeStart, nodeStop, nodeStatus, installService, uninstallService],
};

const root: Command = {
  usage: 'memcli',
  describe: 'Pool the RAM of the machines on a LAN.',
  subcommands: [
    ...[node, dashboard, logs, doctor],
    ...[set, get, del, store, stream, load, free, keys, inspect, flush, stats, run],
    ...[consent, connect, invite, join, leave, peer, peers, trust],
    ...[version, completion],
  ],
  examples: [
    ['memcli node start', 'Start a node, on each machine'],
    ['memcli consent', 'Approve the other machine, on each'],
    ['memcli set greeting hello', 'Store a key on one'],
    ['memcli get greeting', 'Read it on the other'],
  ],
};

export function memcli(argv: readonly string[]): Promise<void> {
  collectScratchEagerly();
  return runClient(root, argv);
}
