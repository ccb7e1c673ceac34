import { collectBuffersEagerly } from '../../base/temporary-buffers.js';
import type { CliCommand } from '../kit/command.js';
import { completion } from '../kit/completion.js';
import { runClient } from '../kit/program.js';
import { version } from '../kit/version.js';
import { del, free } from './data/delete.js';
import { flush } from './data/flush.js';
import { inspect } from './data/inspect.js';
import { keys } from './data/keys.js';
import { get, load } from './data/read.js';
import { set, store, stream } from './data/write.js';
import { connect } from './members/connect.js';
import { consent } from './members/consent.js';
import { invite, join } from './members/invite.js';
import { leave } from './members/leave.js';
import { peer, peers } from './members/peer.js';
import { trust } from './members/trust.js';
import { dashboard } from './node/dashboard.js';
import { doctor } from './node/doctor.js';
import { logs } from './node/logs.js';
import { installService, uninstallService } from './node/service.js';
import { nodeStart } from './node/start.js';
import { stats } from './node/stats.js';
import { nodeStatus } from './node/status.js';
import { nodeStop } from './node/stop.js';
import { run } from './paging/run.js';

const node: CliCommand = {
  usage: 'node',
  describe: "Start, stop or check this machine's node",
  subcommands: [nodeStart, nodeStop, nodeStatus, installService, uninstallService],
};

const root: CliCommand = {
  usage: 'memcli',
  describe: 'Pool the RAM of the machines on a LAN.',
  subcommands: [
    ...[node, dashboard, logs, doctor],
    ...[set, get, del, store, stream, load, free, keys, inspect, flush, stats, run],
    ...[consent, connect, invite, join, leave, peer, peers, trust],
    ...[version, completion('memcli')],
  ],
  examples: [
    ['memcli node start', 'Start a node, on each machine'],
    ['memcli consent', 'Approve the other machine, on each'],
    ['memcli set greeting hello', 'Store a key on one'],
    ['memcli get greeting', 'Read it on the other'],
  ],
};

export function memcli(argv: readonly string[]): Promise<void> {
  collectBuffersEagerly();
  return runClient(root, argv);
}
