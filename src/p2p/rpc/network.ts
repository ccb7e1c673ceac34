/** All that the pool and memrun know of the network. `Mesh` implements it, and so does the simulation. */
import { MemCloudError } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import type { PeerCallOptions } from './call-options.js';
import type { Capability } from './capabilities.js';
import type { Dispatcher } from './dispatcher.js';

export type { ChannelName, PeerCallOptions } from './call-options.js';

/** How long a question to all members, such as that of `stats`, waits for the slowest. */
export const REPORT_TIMEOUT_MS = 1 * SECOND;
export const PEER_CALL_TIMEOUT_MS = 25 * SECOND;

export interface Member {
  readonly id: string;
  readonly name: string;
  /** Its `--memory`, which is its weight in placement. */
  readonly limitBytes: number;
  /** The boot ID, which is random for each start of its daemon. A member with a new one has lost all its data. */
  readonly boot: string;
  readonly capabilities: ReadonlySet<Capability>;
}

/**
 * - `dropped`: the connection broke or was replaced, so the member may be back in a moment.
 * - `silent`: nothing arrived for MAX_SILENCE_MS.
 * - `closed`: one side ended the link on purpose, as for a stop or a removal.
 */
export type UnlinkCause = 'dropped' | 'silent' | 'closed';

export interface LinkListener {
  /** It is called before any call from that member is dispatched. */
  linked?(id: string): void;
  /** It is called after the last call from that member, and before the pending calls to it fail. */
  unlinked(id: string, cause: UnlinkCause): void;
}

export interface Network {
  readonly self: Member;
  /** Receives the calls of all members. */
  readonly dispatcher: Dispatcher;
  /** The members that this node has a link to. */
  peers(): Member[];
  /** This node, or a member that it has a link to. */
  member(id: string): Member | undefined;
  /** The other devices on the member list, whether or not they are reachable. */
  listed(): string[];
  /** Whether a listed member's machine refuses connections to its daemon. A firewall can look the same. */
  isDown(id: string): boolean;
  /** Dials the unreachable members now, instead of after their backoff. */
  reconnect(): void;
  nameOf(id: string): string;
  isGuest(id: string): boolean;
  /** `args` is encoded at once, so it may borrow its bytes. `Rpc` is the typed form of this. */
  call(to: string, method: string, args: unknown, options?: PeerCallOptions): Promise<unknown>;
  watch(listener: LinkListener): void;
}

/** The link closed before the reply came. The call may or may not have taken effect. */
export class LinkLost extends MemCloudError {
  constructor(name: string) {
    super('UNAVAILABLE', `${name} is out of reach. See \`memcli peers\`, and try again.`);
  }
}
