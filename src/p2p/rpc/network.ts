/** All that the pool and memrun know of the network. */
import type { Eventually } from '../../base/async.js';
import { MemCloudError } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';

/** How long `stats` and `peers` wait for a member's figures. */
export const REPORT_TIMEOUT_MS = 1 * SECOND;
export const PEER_CALL_TIMEOUT_MS = 25 * SECOND;

export interface Member {
  readonly id: string;
  readonly name: string;
  /** Its `--memory`, which is its weight in placement. */
  readonly limitBytes: number;
  /** Names one run of its daemon. A member that comes back with another holds nothing from before. */
  readonly boot: string;
}

/** Calls on one channel arrive in order. Chunks have a channel of their own, so that small calls pass them. */
export type ChannelName = 'control' | 'bulk';

/** A `patient` call has no time limit. It still fails when the link goes. */
export type Patience = 'timed' | 'patient';

export interface NetworkListener {
  /** A synchronous result is encoded at once, so it may borrow its bytes. */
  answer(from: string, method: string, args: unknown): Eventually<unknown>;
  /** Comes before any call from that member. */
  linked(id: string): void;
  /** Comes after the last call from that member, and before the calls to it are seen to fail. */
  unlinked(id: string): void;
}

export interface Network {
  readonly self: Member;
  /** The members that this node has a link to. */
  peers(): Member[];
  /** The other devices on the member list, with a link or without. */
  listed(): string[];
  /** Whether a listed member's machine answers, and its daemon does not. It is a hint: a firewall can look the same. */
  isDown(id: string): boolean;
  /** Dials the members that this node has no link to, without waiting for their turn. */
  reconnect(): void;
  nameOf(id: string): string;
  isGuest(id: string): boolean;
  /** `args` is encoded at once, so it may borrow its bytes. */
  call(
    to: string,
    channel: ChannelName,
    method: string,
    args: unknown,
    patience?: Patience,
  ): Promise<unknown>;
  /** With a scope, the listener answers the methods that are named `scope.…`. Without, it answers the rest. */
  listen(listener: NetworkListener, scope?: string): void;
}

/** The link went before the answer came. The call may or may not have taken effect. */
export class LinkLost extends MemCloudError {
  constructor(name: string) {
    super('UNAVAILABLE', `${name} is out of reach. See \`memcli peers\`, and try again.`);
  }
}
