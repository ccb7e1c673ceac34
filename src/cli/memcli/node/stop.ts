import { join } from 'node:path';
import { MemCloudError } from '../../../base/errors.js';
import { SECOND } from '../../../base/units.js';
import { endsWithin, signal } from '../../../platform/background.js';
import { lockOwner } from '../../../platform/lock.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import type { CliCommand, Flags, Invocation } from '../../kit/command.js';
import { withDrain } from '../shared/draining.js';
import { describeHoldings } from '../shared/holdings.js';
import { NodeService } from '../shared/node-service.js';
import { type Probe, probe } from '../shared/probe.js';

const STOP_TIMEOUT_MS = 15 * SECOND;

async function gone(pid: number): Promise<void> {
  if (await endsWithin(pid, STOP_TIMEOUT_MS)) return;
  const message = `The node (process ${pid}) has not stopped. \`memcli node stop --no-drain\` kills it.`;
  throw new MemCloudError('TIMEOUT', message);
}

/**
 * The PID of a node that does not answer. It throws if the socket is not the state folder's default one, because the
 * socket may then belong to a different node than the lock does.
 */
function pidToSignal(home: StateFolder, { pid, error }: Extract<Probe, { kind: 'silent' }>): number {
  if (pid === undefined) throw error;
  if (home.socket === join(home.folder, 'memcloud.sock')) return pid;
  if (error.code === 'NOT_RUNNING') throw error;
  throw new MemCloudError(
    'TIMEOUT',
    `The node on ${home.socket} does not answer, and may not be the one in ${home.folder}. Nothing was stopped.\n` +
      'Name it by its MEMCLOUD_HOME alone, without --socket or MEMCLOUD_SOCKET.',
  );
}

export const STOP_FLAGS: Flags = {
  'no-drain': {
    describe: 'Stop at once, whatever is lost, and kill a node that does not answer',
    isSwitch: true,
  },
};

export async function stopNode({ args, home, cloud }: Invocation): Promise<{ json: object; text: string }> {
  const isAbrupt = args.isOn('no-drain');
  let found = await probe(home);
  if (found.kind === 'silent' && !isAbrupt) {
    // Resume a suspended node first, so that it can be asked to stop and can refuse if data would be lost.
    signal(pidToSignal(home, found), 'SIGCONT');
    found = await probe(home);
  }
  if (found.kind === 'absent')
    return { json: { running: false, stopped: false }, text: 'No node is running.' };
  const pid = found.kind === 'running' ? found.info.pid : pidToSignal(home, found);
  let held: string | undefined;
  let drained = false;
  if (found.kind === 'running') {
    held = describeHoldings(await cloud.admin.holdings());
    ({ drained } = await withDrain(args, (options) => cloud.admin.shutdown(options)));
  } else signal(pid, isAbrupt ? 'SIGKILL' : 'SIGTERM');
  await gone(pid);
  const loss = isAbrupt
    ? ` It held ${held}. What had no copy elsewhere is gone.`
    : ` What it held is gone: ${held}.`;
  const fate = drained ? ' The other members have its data.' : held ? loss : '';
  return { json: { running: false, stopped: true, drained, pid }, text: `The node has stopped.${fate}` };
}

export const nodeStop: CliCommand = {
  usage: 'stop',
  describe: 'Hand over what only this node holds, and stop it',
  flags: STOP_FLAGS,
  async run(invocation) {
    const { json, text } = await stopNode(invocation);
    // The service manager would otherwise restart a node that was just killed or has just crashed.
    const service = new NodeService(invocation.home);
    if (service.isInstalled && !(await lockOwner(invocation.home.lock))) await service.manager.stop();
    invocation.report(json, text);
  },
};
