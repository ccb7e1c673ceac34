import { deferred } from '../../base/async.js';
import { type Clock, type Instant, instant, isWithin } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import type { Network } from '../../p2p/rpc/network.js';
import type { HybridClock } from '../model/hybrid-clock.js';
import type { Background } from './background.js';
import { RetryableError } from './retryable.js';
import { LEASE_MS, type View } from './view.js';

/** How long members wait for their views to agree. It outlasts every lease that was granted before they disagreed. */
export const AGREEMENT_TIMEOUT_MS = LEASE_MS;
/** How long a member whose connection broke is waited for. It may not have noticed, so its lease has to run out. */
const REDIAL_WAIT_MS = LEASE_MS;
/** After a stall this long, the others may have dropped this node. It is MAX_SILENCE_MS less HEARTBEAT_MS. */
export const STALL_MS = 2.5 * SECOND;
/** How long a node waits for a link before it serves alone: after it starts, and after it wakes from sleep. */
export const CONTACT_AT_START_MS = 2 * SECOND;
const CONTACT_AT_WAKE_MS = 5 * SECOND;

const POLL_MS = 10;

export interface TermListener {
  /** This node's own view has changed, or it has woken from sleep. */
  viewChanged(): void;
  /** This node has woken from sleep. It is called before `viewChanged`. */
  woke(): void;
  closed(): void;
  /** Gathers what the next term needs from the members. If it rejects, it is called again. */
  prepare(): Promise<void>;
  opened(): void;
}

interface TermsDependencies {
  readonly clock: Clock;
  readonly network: Network;
  readonly view: View;
  readonly timestamps: HybridClock;
  readonly background: Background;
  readonly log: Log;
}

/**
 * Decides when this node may serve. A *term* ends when any member's view changes, and operations then wait. The next
 * term opens once the reachable members have the same view. A replica accepts changes only from the primary of its own
 * view, which fences off earlier primaries.
 *
 * There is no election and no quorum. A term also opens when no member is reachable, or when the views still differ
 * after AGREEMENT_TIMEOUT_MS. Each side of a network split therefore accepts writes, and repair later keeps the one
 * with the highest timestamp.
 */
export class Terms {
  private term = 0;
  private isClosed = false;
  private opened = deferred();
  private listener: TermListener | undefined;
  /** When this node last ran, to detect sleep. It is undefined for a pool's sole member, which cannot fall behind. */
  private lastRanAt: Instant | undefined;
  private aloneAfter = 0;
  private hasWoken = false;
  /** The members whose connections broke, and until when each is waited for. */
  private readonly redialling = new Map<string, number>();

  constructor(private readonly deps: TermsDependencies) {}

  /** A local counter that rises with any member's epoch. Unlike the epoch, it is never sent. */
  get current(): number {
    return this.term;
  }

  /** Whether a term is open. Reading it also detects that the node has slept, before it can answer from stale data. */
  get isOpen(): boolean {
    this.noticeSleep();
    return !this.isClosed;
  }

  /** Whether this node has just woken, in which case the calls in its buffers may be arbitrarily old. */
  get isWaking(): boolean {
    return !this.isOpen && this.hasWoken;
  }

  /** Whether this node was the only one on the member list at the last tick. */
  get isSoleMember(): boolean {
    return this.lastRanAt === undefined;
  }

  start(listener: TermListener): void {
    this.listener = listener;
    this.aloneAfter = this.deps.clock.elapsed() + CONTACT_AT_START_MS;
    if (this.deps.view.listedCount > 1) this.viewChanged();
  }

  tick(): void {
    const { view, clock } = this.deps;
    const { isOpen } = this;
    view.countListed();
    this.lastRanAt = isOpen && view.listedCount === 1 ? undefined : instant(clock);
  }

  noticeSleep(): void {
    if (this.hasStalled) this.viewChanged();
  }

  async untilOpen(): Promise<void> {
    while (!this.isOpen) await this.opened.promise;
  }

  /** Throws `RetryableError` unless this term is still open. */
  check(term: number): void {
    if (!this.isOpen || this.term !== term) throw new RetryableError();
  }

  /** Returns a function that throws `RetryableError` once the current term has ended. */
  guard(): () => void {
    const { term } = this;
    return () => this.check(term);
  }

  /** Keeps terms closed for a while, unless the member links again or turns out to have stopped. */
  awaitRedial(member: string): void {
    this.redialling.set(member, this.deps.clock.elapsed() + REDIAL_WAIT_MS);
  }

  viewChanged(): void {
    const { clock, view, network, timestamps } = this.deps;
    if (this.hasStalled) {
      this.hasWoken = true;
      timestamps.noteClockJump();
      this.listener?.woke();
      this.aloneAfter = clock.elapsed() + CONTACT_AT_WAKE_MS;
      network.reconnect();
    }
    this.lastRanAt = instant(clock);
    for (const member of this.redialling.keys()) if (network.member(member)) this.redialling.delete(member);
    view.refresh();
    this.end();
    this.listener?.viewChanged();
  }

  end(): void {
    const term = ++this.term;
    this.isClosed = true;
    this.listener?.closed();
    this.deps.background.run('survey the pool', () => this.open(term));
  }

  private get hasStalled(): boolean {
    return this.lastRanAt !== undefined && !isWithin(this.deps.clock, this.lastRanAt, STALL_MS);
  }

  private get isAnyRedialling(): boolean {
    const { clock, network } = this.deps;
    for (const [member, until] of this.redialling) {
      const isAwaited =
        clock.elapsed() < until && !network.isDown(member) && network.listed().includes(member);
      if (!isAwaited) this.redialling.delete(member);
    }
    return this.redialling.size > 0;
  }

  private isNext(term: number): boolean {
    return term === this.term && !this.deps.background.isStopped;
  }

  private async open(term: number): Promise<void> {
    for (await this.untilAgreed(term); this.isNext(term); await this.deps.clock.sleep(POLL_MS)) {
      const isPrepared = await this.listener?.prepare().then(
        () => true,
        () => false,
      );
      this.noticeSleep();
      if (!isPrepared || term !== this.term) continue;
      this.isClosed = this.hasWoken = false;
      this.opened.resolve();
      this.opened = deferred();
      this.listener?.opened();
      return;
    }
  }

  private async untilAgreed(term: number): Promise<void> {
    const { clock, network, view, log } = this.deps;
    const deadline = clock.elapsed() + AGREEMENT_TIMEOUT_MS;
    for (; this.isNext(term); await clock.sleep(POLL_MS)) {
      if (this.isAnyRedialling) continue;
      const peers = network.peers();
      if (peers.length === 0) {
        // After a sleep, what this node knew about members being down may be out of date.
        const areAllDown = network.listed().every((id) => !this.hasWoken && network.isDown(id));
        if (areAllDown || clock.elapsed() >= this.aloneAfter) return;
      } else if (view.isAgreed) return;
      else if (clock.elapsed() >= deadline && peers.every(({ id }) => view.statusOf(id))) {
        log.warn(
          'The members do not agree on who is in reach. `memcli doctor` on each shows whom it misses.',
        );
        return;
      }
    }
  }
}
