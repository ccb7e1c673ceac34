import { codeOf, MemCloudError } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { STATUS_TIMEOUT_MS } from '../../../platform/background.js';
import { lockOwner } from '../../../platform/lock.js';
import type { StateFolder } from '../../../platform/state-folder.js';
import { MemCloud, type NodeInfo } from '../../../sdk/index.js';
import { columns } from '../../kit/terminal.js';

export type Probe =
  | { kind: 'running'; info: NodeInfo }
  /** A node holds the lock but does not answer on the socket: it is starting, is frozen, or has another socket. */
  | { kind: 'silent'; pid: number | undefined; error: MemCloudError }
  | { kind: 'absent'; error: MemCloudError };

export async function probe(home: StateFolder): Promise<Probe> {
  const cloud = new MemCloud({ socket: home.socket, timeoutMs: STATUS_TIMEOUT_MS });
  try {
    // A node that exits during the request drops it. A second request shows its state afterwards.
    const info = await cloud.admin.info().catch((error: unknown) => {
      if (codeOf(error) === 'UNAVAILABLE') return cloud.admin.info();
      throw error;
    });
    return { kind: 'running', info };
  } catch (error) {
    if (!(error instanceof MemCloudError) || error.code === 'UNAUTHORIZED') throw error;
    const owner = await lockOwner(home.lock);
    if (!owner && error.code === 'NOT_RUNNING') return { kind: 'absent', error };
    const node = owner?.pid ? `The node (process ${owner.pid})` : 'The node';
    const isElsewhere = error.code === 'NOT_RUNNING';
    const message = isElsewhere
      ? `${node} is running in ${home.folder}, but not on ${home.socket}.\nIt may be starting, or have another --socket.`
      : `${node} is running and does not answer.\nIf it is suspended, resume it. \`memcli node stop --no-drain\` ends it.`;
    const code = isElsewhere ? 'NOT_RUNNING' : 'TIMEOUT';
    return { kind: 'silent', pid: owner?.pid, error: new MemCloudError(code, message) };
  } finally {
    await cloud.close();
  }
}

export function describeNode(info: NodeInfo): string {
  const { name, pid, id, addresses, limitBytes, discovery, rpcPort, httpPort, guestOf } = info;
  const mdns =
    discovery.state === 'on'
      ? `on ${discovery.interfaces.join(', ')}`
      : `${discovery.state}: ${discovery.reason}`;
  const fields = columns([
    ['  ID', id],
    ['  Address', addresses.join(', ')],
    ['  Memory', formatSize(limitBytes)],
    ['  mDNS', mdns],
    ...(rpcPort === null ? [] : [['  RPC port', String(rpcPort)]]),
    ...(httpPort == null ? [] : [['  HTTP API', `http://127.0.0.1:${httpPort}`]]),
    ...(guestOf === null ? [] : [['  Guest of', guestOf]]),
  ]);
  return `${name} is running (process ${pid}).\n${fields}`;
}
