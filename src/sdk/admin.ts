import { setTimeout as sleep } from 'node:timers/promises';
import { DRAIN_POLL_MS } from '../protocol/limits.js';
import type {
  Absence,
  ConnectionStatus,
  DrainState,
  Holdings,
  JoinRequest,
  NodeInfo,
  TrustedDevice,
  Verdict,
} from '../protocol/reports.js';
import { dashboardPath } from '../protocol/web.js';
import type { Connection } from './connection.js';

export interface Invite {
  token: string;
  uses: number;
  ttlMs: number;
}

export interface HttpAccess {
  apiUrl: string;
  token: string;
  /** The dashboard's URL, which contains the token. */
  dashboardUrl: string;
  /** A link to `dashboardUrl` that works once, within a minute, and so is safe to put on a command line. */
  onceUrl: string;
}

export interface DepartureOptions {
  /** Whether the member first hands off the data that only it stores. Default: true. */
  drain?: boolean | undefined;
  onProgress?: ((state: DrainState) => void) | undefined;
}

/** Manages the node and its membership of the pool, as `memcli node`, `connect`, `consent` and `trust` do. */
export class Admin {
  constructor(private readonly connection: Connection) {}

  async info(): Promise<NodeInfo> {
    return (await this.connection.call({ cmd: 'NodeInfo' })).report;
  }

  /** Starts the node's HTTP API if it is not running, and returns its URLs and token. */
  async openHttp(): Promise<HttpAccess> {
    const { url, token, once_url } = await this.connection.call({ cmd: 'OpenHttp' });
    return { apiUrl: url, token, dashboardUrl: url + dashboardPath(token), onceUrl: once_url };
  }

  /** Drains the node and resolves once it begins to stop. If data would be lost, it rejects and the node runs on. */
  async shutdown(options?: DepartureOptions): Promise<void> {
    await this.connection.call({ cmd: 'Shutdown', no_drain: await this.drain(options) });
  }

  /** Lists the devices that the node knows of but is not connected to, each with the reason. */
  async diagnose(): Promise<Absence[]> {
    return (await this.connection.call({ cmd: 'Diagnose' })).report;
  }

  /** Reports how much a member stores. The default is this node. */
  async holdings(peer?: string): Promise<Holdings> {
    return (await this.connection.call({ cmd: 'Holdings', peer_id: peer })).report;
  }

  /** Consents to the device at an address, and asks for its consent. Follow it with `pollConnection`. */
  async connect(address: string, allowedBytes?: number): Promise<ConnectionStatus> {
    return statusOf(await this.connection.call({ cmd: 'Connect', addr: address, quota: allowedBytes }));
  }

  async pollConnection(address: string): Promise<ConnectionStatus> {
    return statusOf(await this.connection.call({ cmd: 'PollConnection', addr: address }));
  }

  async cancelConnection(address: string): Promise<void> {
    await this.connection.call({ cmd: 'CancelConnection', addr: address });
  }

  async invite({
    uses,
    ttlMs,
  }: { uses?: number | undefined; ttlMs?: number | undefined } = {}): Promise<Invite> {
    const reply = await this.connection.call({ cmd: 'Invite', uses, ttl_ms: ttlMs });
    return { token: reply.token, uses: reply.uses, ttlMs: reply.ttl_ms };
  }

  /** Joins a pool with an invite token. Resolves once the node is connected to the member that made the invite. */
  async join(token: string, allowedBytes?: number): Promise<ConnectionStatus> {
    return statusOf(await this.connection.call({ cmd: 'Join', token, quota: allowedBytes }));
  }

  /** Drains the node and leaves the pool. If the pool would lose data, it rejects and the node stays a member. */
  async leave(options?: DepartureOptions): Promise<void> {
    await this.connection.call({ cmd: 'Leave', no_drain: await this.drain(options) });
  }

  async requests(): Promise<JoinRequest[]> {
    const { items } = await this.connection.call({ cmd: 'ConsentList' });
    return items.map(({ session_id, peer_name, code, addr, brings, warning, created_at }) => ({
      id: session_id,
      name: peer_name,
      code,
      address: addr,
      brings,
      warning,
      createdAt: created_at * 1000,
    }));
  }

  /** Answers a request to join. `allow` admits the device as a guest, and `trust` as a full member. */
  async consent(peer: string, answer: 'allow' | 'trust' | 'deny'): Promise<Verdict> {
    const { connection } = this;
    const { report } = await (answer === 'deny'
      ? connection.call({ cmd: 'ConsentDeny', session_id: peer })
      : connection.call({ cmd: 'ConsentApprove', session_id: peer, trust_always: answer === 'trust' }));
    return report as Verdict;
  }

  async trusted(): Promise<TrustedDevice[]> {
    const { items } = await this.connection.call({ cmd: 'TrustList' });
    return items.map(({ id, name, disconnected, first_seen, last_approved }) => ({
      id,
      name,
      disconnected,
      firstSeen: first_seen * 1000,
      lastApproved: last_approved * 1000,
    }));
  }

  /** Removes a device from the pool, on every member, even if it cannot hand off all of its data. */
  async removeTrust(peer: string, options?: DepartureOptions): Promise<void> {
    const no_drain = await this.drain(options, peer);
    await this.connection.call({ cmd: 'TrustRemove', key_or_name: peer, no_drain });
  }

  /** Disconnects a device from the pool until the next `connect`. The device stays trusted. */
  async disconnectPeer(peer: string): Promise<void> {
    await this.connection.call({ cmd: 'Disconnect', peer_id: peer });
  }

  /** A drain can outlast a call's timeout, so it is polled to its end first. Returns the command's `no_drain`. */
  private async drain({ drain = true, onProgress }: DepartureOptions = {}, peer?: string): Promise<boolean> {
    while (drain) {
      const { report } = await this.connection.call({ cmd: 'Drain', peer_id: peer });
      onProgress?.(report);
      if (report.isDone) break;
      await sleep(DRAIN_POLL_MS);
    }
    return !drain;
  }
}

function statusOf({ state, msg, peer }: ConnectionStatus): ConnectionStatus {
  return { state, msg, peer };
}
