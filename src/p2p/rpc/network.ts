/** All that the pool and memrun know of the network. `Mesh` implements it, and so does the simulation. */
import { MemCloudError } from '../../base/errors.js';
import { SECOND } from '../../base/units.js';
import type { Capability } from './capabilities.js';
import type { Dispatcher } from './dispatcher.js';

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

/** Calls on one channel arrive in order. Chunks use the bulk channel, so that small calls can overtake them. */
export type ChannelName = 'control' | 'bulk';

export interface PeerCallOptions {
  /** The default is `control`. */
  readonly channel?: ChannelName;
  /** Lifts PEER_CALL_TIMEOUT_MS. The call still fails when the link closes. */
  readonly noTimeout?: boolean;
}

export interface LinkListener {
  /** It is called before any call from that member is dispatched. */
  linked?(id: string): void;
  /** It is called after the last call from that member, and before the pending calls to it fail. */
  unlinked(id: string): void;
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
