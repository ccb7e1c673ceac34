import { deferred, type Eventually } from '../../base/async.js';
import { type Instant, instant, isWithin } from '../../base/clock.js';
import { type Access, Lanes } from '../../base/keyed-lock.js';
import { SECOND } from '../../base/units.js';
import { LEASE_MS } from '../placement/view.js';
import { type Context, MovedError } from './context.js';

/** How long members wait to agree on who is in reach. It outlasts every lease from before they disagreed. */
export const AGREEMENT_TIMEOUT_MS = LEASE_MS;
/** A node that has not run for this long may have been given up by the others: it is that silence, less a pulse. */
export const STALL_MS = 2.5 * SECOND;
/** How long a node waits for a link before it serves alone: when it starts, and when it wakes. */
export const CONTACT_AT_START_MS = 2 * SECOND;
const CONTACT_AT_WAKE_MS = 5 * SECOND;

const POLL_MS = 10;

/** What a home knows of one of its partitions, in one term. */
export interface Partition {
  readonly number: number;
  /** The other members that may hold entries of it. Every write reaches them all. */
  readonly holders: Set<string>;
  /** Those of them that may hold an entry which this node lacks. */
  readonly lodgers: Set<string>;
  /** Counts the entries that were placed on a lodger. */
  lodgings: number;
  /** Whether it is known that no holder has another version of an entry than the newest. */
  isSynced: boolean;
  /** Counts the operations that failed midway, after each of which that is no longer known. */
  upsets: number;
  /** `flawed`: some entry lacks a copy or lies in the wrong place. `due`: it is worth looking at again. */
  repair: 'none' | 'flawed' | 'due';
  /** How many entries are short of copies, as last counted. */
  short: number;
}

/** Call it before the home is left without its own copy of an entry that this member has. */
export function noteLodger(partition: Partition, member: string): void {
  partition.lodgers.add(member);
  partition.lodgings++;
}

/** After a change that failed midway, some holders may have the new version and some the old. */
export function upset(partition: Partition): void {
  partition.isSynced = false;
  partition.upsets++;
}

/** An operation's right to act as a partition's home. */
export interface Turn {
  readonly partition: Partition;
  /** Throws `MovedError` if the term is over. After each wait, call it before a change or trusting a read. */
  readonly check: () => void;
}

export interface HomesListener {
  /** This node's own view has changed, or it woke. */
  viewChanged(): void;
  closed(): void;
  opened(): void;
}

/**
 * Which partitions this node orders, and where their entries are.
 *
 * Any change of any member's view ends the term: operations stop, and what was known is forgotten. A new term
 * opens once all members in reach have the same view and have said which partitions they hold. A holder lets
 * only the home of its own view change its entries, so from then on no earlier home can.
 */
export class Homes {
  term = 0;
  /** By partition. An operation on one key shares its partition's lane, and one on all keys has it alone. */
  readonly lanes = new Lanes<number>();
  /** By `laneOf` a key. */
  readonly keyLanes = new Lanes<number>();
  private isClosed = false;
  private opened = deferred();
  private partitions = new Map<number, Partition>();
  /** Undefined for a node with no other member, which cannot fall behind. */
  private lastRanAt: Instant | undefined;
  private aloneAfter = 0;
  private hasWoken = false;

  constructor(
    private readonly context: Context,
    private readonly listener: HomesListener,
  ) {}

  /** A node that wakes from sleep finds out here, before it answers from what it holds. */
  get isOpen(): boolean {
    this.noticeSleep();
    return !this.isClosed;
  }

  /** Whether this node has just woken, so that the calls which it finds waiting may be of any age. */
  get isWaking(): boolean {
    return !this.isOpen && this.hasWoken;
  }

  /** Whether the member list had nobody else on it, when last looked at. */
  get isAlone(): boolean {
    return this.lastRanAt === undefined;
  }

  start(): void {
    this.aloneAfter = this.context.clock.elapsed() + CONTACT_AT_START_MS;
    if (this.context.view.listedCount > 1) this.viewChanged();
  }

  tick(): void {
    const { view, clock } = this.context;
    const { isOpen } = this;
    const { listedCount } = view;
    view.countListed();
    // With fewer members fewer copies are due, and with more, more.
    if (view.listedCount !== listedCount) for (const partition of this.all()) partition.repair = 'due';
    this.lastRanAt = isOpen && view.listedCount === 1 ? undefined : instant(clock);
  }

  noticeSleep(): void {
    if (this.hasStalled) this.viewChanged();
  }

  async untilOpen(): Promise<void> {
    while (!this.isOpen) await this.opened.promise;
  }

  /** The partition, if this node is its home and may act as that. */
  mine(number: number): Partition | undefined {
    if (!this.isOpen) return undefined;
    const known = this.partitions.get(number);
    return known ?? (this.context.view.homeOf(number) === this.context.self ? this.add(number) : undefined);
  }

  /** This node's partitions that have entries, or may. */
  all(): Partition[] {
    return [...this.partitions.values()];
  }

  isBusy(number: number): boolean {
    return !this.lanes.idle && this.lanes.busy(number);
  }

  /** Runs a task as the partition's home, or throws `MovedError`. */
  async asHome<T>(number: number, access: Access, task: (turn: Turn) => Eventually<T>): Promise<T> {
    const partition = this.mine(number);
    if (!partition) throw new MovedError();
    const check = this.guard();
    return this.lanes.run(number, access, () => {
      check();
      return task({ partition, check });
    });
  }

  /** Returns a function that throws `MovedError` once the present term is over. */
  guard(): () => void {
    const { term } = this;
    return () => {
      if (!this.isOpen || this.term !== term) throw new MovedError();
    };
  }

  viewChanged(): void {
    const { clock, view, network } = this.context;
    if (this.hasStalled) {
      this.hasWoken = true;
      this.context.stamps.doubt();
      this.aloneAfter = clock.elapsed() + CONTACT_AT_WAKE_MS;
      network.reconnect();
    }
    this.lastRanAt = instant(clock);
    view.refresh();
    this.endTerm();
    this.listener.viewChanged();
  }

  endTerm(): void {
    const term = ++this.term;
    this.isClosed = true;
    this.listener.closed();
    this.context.inBackground('survey the pool', async () => {
      await this.untilAgreed(term);
      while (term === this.term && !this.context.stopped && !(await this.survey(term))) {
        await this.context.clock.sleep(POLL_MS);
      }
    });
  }

  private get hasStalled(): boolean {
    return this.lastRanAt !== undefined && !isWithin(this.context.clock, this.lastRanAt, STALL_MS);
  }

  private async untilAgreed(term: number): Promise<void> {
    const { clock, network, view, log } = this.context;
    const deadline = clock.elapsed() + AGREEMENT_TIMEOUT_MS;
    for (; term === this.term && !this.context.stopped; await clock.sleep(POLL_MS)) {
      const peers = network.peers();
      if (peers.length === 0) {
        // What a node learned of the others before it slept may no longer hold.
        const areAllDown = network.listed().every((id) => !this.hasWoken && network.isDown(id));
        if (areAllDown || clock.elapsed() >= this.aloneAfter) return;
      } else if (view.allAre('behind')) return;
      else if (clock.elapsed() >= deadline && peers.every(({ id }) => view.statusOf(id))) {
        log.warn(
          'The members do not agree on who is in reach. `memcli doctor` on each shows whom it misses.',
        );
        return;
      }
    }
  }

  private async survey(term: number): Promise<boolean> {
    const { network, store, view, self } = this.context;
    const surveys = await Promise.all(
      network.peers().map(async ({ id }) => ({ id, held: await this.context.call(id, 'survey', null) })),
    ).catch(() => undefined);
    this.noticeSleep();
    if (!surveys || term !== this.term) return false;

    this.partitions = new Map();
    for (const { id, held } of [{ id: self, held: store.entries.table.partitions() }, ...surveys]) {
      for (const number of held) {
        if (view.homeOf(number) !== self) continue;
        const partition = this.partitions.get(number) ?? this.add(number);
        Object.assign(partition, { isSynced: false, repair: 'due' });
        if (id !== self) partition.holders.add(id);
      }
    }
    this.isClosed = this.hasWoken = false;
    this.opened.resolve();
    this.opened = deferred();
    this.listener.opened();
    return true;
  }

  private add(number: number): Partition {
    const partition: Partition = {
      number,
      holders: new Set(),
      lodgers: new Set(),
      lodgings: 0,
      isSynced: true,
      upsets: 0,
      repair: 'none',
      short: 0,
    };
    this.partitions.set(number, partition);
    return partition;
  }
}
