import { MemCloudError } from '../../base/errors.js';
import type { Access } from '../../base/keyed-lock.js';
import { idRef, laneOf, partitionOf, type Ref } from '../../protocol/ref.js';
import { changed, type Entry, NO_BYTES, owned, tombstone } from '../../store/entry.js';
import { Busy, type Context } from '../cluster/context.js';
import { type Homes, type Turn, upset } from '../cluster/partition-table.js';
import { isRefusal, tooManyParts } from '../model/errors.js';
import {
  type Amendment,
  copiesIn,
  encodeManifest,
  manifestOf,
  MAX_PARTS_PER_VALUE,
  wholeOf,
} from '../model/manifest.js';
import type { OperationId, Outcome } from '../model/operations.js';
import { type Copy, isLive, newestFirst, ofNewest } from '../model/versions.js';
import { refToWire } from '../model/wire.js';
import { mend } from '../repair/repair-entry.js';
import { ALWAYS } from '../replica/free-space.js';
import { dropFrom } from '../replica/requests.js';
import { type Applied, place } from './replicate.js';

/** How much an operation needs of a key's copies: the newest with its value, the newest, or all. */
type Need = 'whole' | 'newest' | 'all';

/** Operations on one key, at its home. Every method may throw `MovedError`. */
export class Home {
  constructor(
    private readonly context: Context,
    private readonly homes: Homes,
  ) {}

  read(ref: Ref): Promise<Entry | undefined> {
    return this.turn(ref, 'shared', 'whole', (_, [newest]) => Promise.resolve(newest?.entry));
  }

  /** The copies of the newest version: all of them, or at least one. */
  describe(ref: Ref, everywhere: boolean): Promise<Copy[]> {
    return this.turn(ref, 'shared', everywhere ? 'all' : 'newest', (_, copies) =>
      Promise.resolve(ofNewest(copies)),
    );
  }

  write(entry: Entry, operation: OperationId, isRetry: boolean): Promise<Outcome> {
    return this.turn(entry, 'exclusive', isRetry ? 'all' : 'newest', async (turn, copies) => {
      const earlier = isRetry ? await this.completeEarlier(turn, copies, operation) : undefined;
      return checked(entry, earlier ?? (await this.apply(turn, copies[0]?.entry, entry, operation)));
    });
  }

  /** Writes what `revise` makes of the present entry, if anything. The key has no other operation meanwhile. */
  async update(
    ref: Ref,
    operation: OperationId,
    isRetry: boolean,
    revise: (old: Entry | undefined) => Promise<Entry | undefined>,
  ): Promise<Outcome | null> {
    const earlier =
      isRetry &&
      (await this.turn(ref, 'exclusive', 'all', (turn, copies) =>
        this.completeEarlier(turn, copies, operation),
      ));
    if (earlier) return earlier;
    return this.turn(ref, 'exclusive', 'whole', async (turn, [newest]) => {
      const entry = await revise(isLive(newest?.entry) ? newest.entry : undefined);
      turn.check();
      return entry ? checked(entry, await this.apply(turn, newest?.entry, entry, operation)) : null;
    });
  }

  relocate(ref: Ref, from: string): Promise<boolean> {
    return this.turn(ref, 'exclusive', 'all', async (turn, copies) => {
      if (copies.length === 0) return true;
      const { holders } = await mend(this.context, turn, copies, { mayCopy: ALWAYS, avoid: from });
      turn.partition.repair = 'due';
      return !holders.includes(from);
    });
  }

  amend({ owner, valueId, add, remove, isLost }: Amendment): Promise<boolean> {
    const { clock, random } = this.context;
    return this.turn(idRef(owner), 'exclusive', 'whole', async (turn, [newest]) => {
      const old = manifestOf(newest?.entry);
      if (!newest || old?.valueId !== valueId) return false;
      const all = [...old.parts, ...add.filter(({ id }) => !old.parts.some((part) => part.id === id))];
      const rest = all.filter(({ id }) => !remove.includes(id));
      const isWhole = copiesIn(wholeOf(old), rest) > 0;
      const { entry } = newest;
      if (isLost || (!isWhole && entry.mode === 'cache')) {
        await this.replace(turn, entry, tombstone(entry, entry.mode, clock.now()), null);
        return false;
      }
      // A part whose loss leaves a hole stays listed, so that a read can say whom it misses.
      const parts = isWhole ? rest : all;
      if (parts.length > MAX_PARTS_PER_VALUE) throw tooManyParts();
      // The fraction tells apart two amendments that were made on the two sides of a split.
      const value = encodeManifest({ ...old, parts, revision: Math.floor(old.revision) + 1 + random() });
      await this.replace(turn, entry, changed(entry, { value }), null);
      return true;
    });
  }

  /** The entry keeps the stamp of when its write began, if it can, so that one which arrives late does not win. */
  private async apply(
    turn: Turn,
    old: Entry | undefined,
    unstamped: Entry,
    operation: OperationId,
  ): Promise<Outcome> {
    const { stamps } = this.context;
    const stamp = old ? stamps.after(old.stamp, unstamped.stamp) : unstamped.stamp;
    const entry = changed(unstamped, { key: unstamped.key ?? old?.key, stamp });
    const wasLive = isLive(old);
    return {
      stamp: stamps.toWire(stamp),
      copies: await this.replace(turn, old, entry, [operation, wasLive]),
      wasLive,
    };
  }

  /** If an earlier try of the operation took effect, makes the copies that it did not get to. */
  private async completeEarlier(
    turn: Turn,
    copies: Copy[],
    operation: OperationId,
  ): Promise<Outcome | undefined> {
    const earlier = await this.recall(operation);
    const newestStamp = copies[0] ? this.context.stamps.toWire(copies[0].entry.stamp) : -Infinity;
    if (!earlier || newestStamp < earlier.stamp) return undefined;
    const { holders } = await mend(this.context, turn, copies, { mayCopy: ALWAYS });
    if (holders.length === 0) return undefined;
    return newestStamp > earlier.stamp ? earlier : { ...earlier, copies: holders.length };
  }

  private async replace(turn: Turn, old: Entry | undefined, entry: Entry, applied: Applied): Promise<number> {
    const { context } = this;
    let copies = 1;
    if (isLive(entry) || !this.homes.isAlone) copies = await place(context, turn, entry, applied);
    else await dropFrom(context, turn, context.self, entry);
    const replaced = manifestOf(old);
    if (replaced && replaced.valueId !== manifestOf(entry)?.valueId)
      await context.deleteParts(replaced.parts);
    return copies;
  }

  /** Copies are made one after another, so the last holder that is still in reach knows of the most. */
  private async recall(operation: OperationId): Promise<Outcome | undefined> {
    const { context } = this;
    const answers = await Promise.all(
      context.members().map((id) => context.call(id, 'recall', { operation })),
    );
    const outcomes = answers.filter((outcome) => outcome !== null);
    return outcomes
      .filter(({ stamp }) => stamp === outcomes[0]?.stamp)
      .sort((a, b) => b.copies - a.copies)[0];
  }

  private turn<T>(
    ref: Ref,
    access: Access,
    need: Need,
    act: (turn: Turn, copies: Copy[]) => Promise<T>,
  ): Promise<T> {
    return this.homes.asHome(partitionOf(ref), 'shared', (turn) =>
      this.homes.keyLanes.run(laneOf(ref), access, async () => {
        const copies = await this.gather(turn, ref, need);
        turn.check();
        try {
          return await act(turn, copies);
        } catch (error) {
          if (!isRefusal(error) && !(error instanceof Busy)) upset(turn.partition);
          throw error;
        }
      }),
    );
  }

  /** Newest first. */
  private async gather({ partition }: Turn, ref: Ref, need: Need): Promise<Copy[]> {
    const { context } = this;
    const local = context.store.entries.get(ref);
    const copies: Copy[] = [];
    if (local) {
      const value = need === 'whole' || local.kind === 'manifest' ? local.value : NO_BYTES;
      copies.push({
        entry: owned(changed(local, { value })),
        holder: context.self,
        size: local.value.length,
      });
    }
    const asksAll = need === 'all' || !partition.isSynced;
    if (local && !asksAll) return copies;

    const args = { ref: refToWire(ref) };
    const ask = async (holder: string): Promise<void> => {
      if (need === 'whole') {
        const found = await context.call(holder, 'fetch', args);
        if (found) copies.push({ entry: context.codec.decode(found), holder, size: found[1].length });
      } else {
        const found = await context.call(holder, 'glance', args);
        if (found) copies.push({ entry: context.codec.decode(found[0]), holder, size: found[1] });
      }
    };
    await Promise.all([...(asksAll ? partition.holders : partition.lodgers)].map(ask));
    return newestFirst(copies);
  }
}

/** A write that named its copies had room set aside for them, and can lack one only if a member left meanwhile. */
function checked(entry: Entry, outcome: Outcome): Outcome {
  const { copies } = outcome;
  if (!entry.isFirm || copies >= entry.copies) return outcome;
  throw new MemCloudError(
    'UNAVAILABLE',
    `A member left during the write, so the value has ${copies} of its ${entry.copies} copies. See \`memcli peers\`.`,
  );
}
