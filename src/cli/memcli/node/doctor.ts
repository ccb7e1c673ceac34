import { messageOf } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { resolveSettings } from '../../../daemon/config/settings.js';
import { EXIT } from '../../../platform/processes.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import { VERSION } from '../../../protocol/version.js';
import type { MemCloud, NodeInfo } from '../../../sdk/index.js';
import type { CliCommand } from '../../kit/command.js';
import { checkKernel, RESTRICTED } from '../paging/kernel.js';
import { probe } from '../shared/probe.js';

const NEARLY_FULL = 0.95;

interface Diagnosis {
  readonly check: string;
  readonly status: 'ok' | 'warning' | 'problem';
  readonly detail: string;
  readonly fix?: string;
}

const ok = (check: string, detail: string): Diagnosis => ({ check, status: 'ok', detail });
function warning(check: string, detail: string, fix: string): Diagnosis {
  return { check, status: 'warning', detail, fix };
}

/** An error's first line is its cause, and the rest is what to do. */
function problem(check: string, error: unknown): Diagnosis {
  const [detail = '', ...fix] = messageOf(error).split('\n');
  return { check, status: 'problem', detail, fix: fix.join(' ') || undefined };
}

function checkSettings(home: StateFolder): Diagnosis {
  try {
    resolveSettings({}, process.env, home.config);
    return ok('settings', `The home is ${home.folder}.`);
  } catch (error) {
    return problem('settings', error);
  }
}

function checkNode({ name, pid, version }: NodeInfo): Diagnosis {
  if (version === VERSION) return ok('node', `${name} is running (process ${pid}).`);
  return warning('node', `The node is version ${version}, and memcli is ${VERSION}.`, 'Restart the node.');
}

function checkNetwork({ addresses, discovery }: NodeInfo): Diagnosis[] {
  const onLan = addresses.filter((address) => !/^(127\.|\[::1\])/.test(address));
  const loopbackOnly = `The node is on loopback only (${addresses.join(', ')}), where no other machine can reach it.`;
  return [
    onLan.length > 0
      ? ok('address', `Other machines can dial ${onLan.join(' or ')}.`)
      : warning('address', loopbackOnly, 'Join a network, and start it without --host or MEMCLOUD_HOST.'),
    discovery.state === 'on'
      ? ok('discovery', `mDNS is on ${discovery.interfaces.join(', ')}.`)
      : warning(
          'discovery',
          `mDNS ${discovery.state === 'off' ? 'is off' : 'could not start'}: ${discovery.reason}.`,
          'Nodes do not find each other by themselves. Pair with `memcli invite` or `memcli connect`.',
        ),
  ];
}

async function checkPeers(cloud: MemCloud, { discovery, port }: NodeInfo): Promise<Diagnosis[]> {
  const [peers, absences, { pool }] = await Promise.all([
    cloud.peers(),
    cloud.admin.diagnose(),
    cloud.stats(),
  ]);
  const connected = peers.filter(({ state }) => state === 'connected').map(({ name }) => name);
  const findings = absences.map(({ name, reason, fix }) =>
    warning('peer', `${name} is not connected. ${reason}`, fix),
  );
  if (connected.length > 0)
    findings.unshift(ok('peers', `${plural(connected.length, 'peer')}: ${connected.join(', ')}.`));
  if (findings.length === 0 && discovery.state === 'on') {
    const fix =
      'Check that the other node runs, on the same subnet, and that both firewalls let in UDP 5353 and the ' +
      `node's TCP port (here ${port}). Guest Wi-Fi and VPNs often block multicast; \`memcli invite\` needs none.`;
    findings.push(warning('peers', 'mDNS has heard no other node.', fix));
  }
  const usage = `The pool uses ${formatSize(pool.usedBytes)} of ${formatSize(pool.limitBytes)}.`;
  if (pool.usedBytes <= NEARLY_FULL * pool.limitBytes) return [...findings, ok('memory', usage)];
  return [...findings, warning('memory', usage, 'Pinned writes fail once no cache is left to evict.')];
}

async function checkPressure(cloud: MemCloud, info: NodeInfo): Promise<Diagnosis[]> {
  const { underPressure, limitBytes, usedBytes } = await cloud.stats();
  if (!underPressure) return [];
  const detail =
    `The machine or the node's cgroup is short of memory, so the node offers ${formatSize(limitBytes)} ` +
    `instead of ${formatSize(info.limitBytes)}. It holds ${formatSize(usedBytes)}.`;
  const fix = 'Close other programs, raise the limit or add a member. `memcli logs` says what ran short.';
  return [warning('pressure', detail, fix)];
}

/** The rest of MemCloud works without paging, so its status is never `problem`. */
function checkPaging(): Diagnosis {
  try {
    if (checkKernel() === 'restricted') return warning('paging', RESTRICTED.detail, RESTRICTED.fix);
    return ok('paging', '`memcli run` can page.');
  } catch (error) {
    return { ...problem('paging', error), status: 'warning' };
  }
}

export const doctor: CliCommand = {
  usage: 'doctor',
  describe: 'Check the node, and explain why a peer is not seen',
  async run({ home, cloud, report }) {
    const found = await probe(home);
    const findings = [checkSettings(home)];
    if (found.kind === 'running') {
      findings.push(
        checkNode(found.info),
        ...checkNetwork(found.info),
        ...(await checkPeers(cloud, found.info)),
        ...(await checkPressure(cloud, found.info)),
      );
    } else findings.push(problem('node', found.error));
    if (process.platform === 'linux') findings.push(checkPaging());

    const lines = findings.map(
      ({ status, detail, fix }) => `${status.padEnd(8)} ${detail}${fix ? `\n         ${fix}` : ''}`,
    );
    report(findings, lines.join('\n'));
    if (found.kind === 'absent') process.exitCode = EXIT.noDaemon;
    else if (findings.some(({ status }) => status === 'problem')) process.exitCode = EXIT.failed;
  },
};
