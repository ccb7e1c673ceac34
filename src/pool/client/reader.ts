/** Reads values, large ones included, and reports where their copies are. */
import { andThen, type Eventually } from '../../base/async.js';
import { MemCloudError, unavailable } from '../../base/errors.js';
import { asBuffer } from '../../base/text.js';
import { formatId, type Ref } from '../../protocol/ref.js';
import type { Inspection } from '../../protocol/reports.js';
import { owned, type Entry } from '../../store/entry.js';
import type { PoolContext } from '../cluster/context.js';
import { LargeValue } from '../large/large-value.js';
import {
  copiesIn,
  decodeManifest,
  type Manifest,
  manifestOf,
  type PartRef,
  wholeOf,
} from '../model/manifest.js';
import { compareVersions, copiesDue, isLive } from '../model/versions.js';
import { deleteLost, mayStillHold } from './lost-values.js';
import type { KeyRouter } from './router.js';

/** How often a read of a large value is retried because the value changed or moved while it was being opened. */
const MAX_OPEN_ATTEMPTS = 64;

/** A small value's bytes, or a large value that the caller must close. */
export type PoolValue = Uint8Array | LargeValue;

export interface WatchedValue {
  readonly value: PoolValue;
  /** It is set if the client may cache the value. */
  readonly watch: Pick<Entry, 'expiresAt' | 'mode'> | undefined;
}

export interface Measure {
  readonly size: number;
  /** By this node's clock, or 0 for never. */
  readonly expiresAt: number;
}

function measureOf(entry: Entry | undefined, recordBytes: number): Measure | undefined {
  return isLive(entry)
    ? { size: manifestOf(entry)?.size ?? recordBytes, expiresAt: entry.expiresAt }
    : undefined;
}

export class ValueReader {
  constructor(
    private readonly context: PoolContext,
    private readonly router: KeyRouter,
    private readonly repairScheduler: { readonly isHealthy: boolean },
  ) {}

  /** Bytes that are returned synchronously are borrowed from the store, and must be used before anything else runs. */
  get(ref: Ref): Eventually<PoolValue | undefined> {
    return andThen(this.router.read(ref), (entry) =>
      entry?.kind === 'manifest' ? this.open(ref, owned(entry)) : entry?.value,
    );
  }

  /** Like `get`, for a client with a near cache. See `Watches`. */
  getWatched(ref: Ref, mayWatch: boolean): Eventually<WatchedValue | undefined> {
    const { terms } = this.context;
    const term = terms.current;
    const request = mayWatch ? { isWatched: true } : undefined;
    return andThen(this.router.read(ref, request), (entry): Eventually<WatchedValue | undefined> => {
      if (entry?.kind === 'manifest')
        return this.open(ref, owned(entry)).then((value) => value && { value, watch: undefined });
      return (
        entry && {
          value: entry.value,
          watch: request?.isWatched && terms.current === term ? entry : undefined,
        }
      );
    });
  }

  measure(ref: Ref): Eventually<Measure | undefined> {
    return andThen(this.router.readHeader(ref), (found) => found && measureOf(found.entry, found.size));
  }

  async inspect(ref: Ref): Promise<Inspection | undefined> {
    const { clock, network, view } = this.context;
    const found = await this.router.describe(ref, true);
    if (!found || !isLive(found.entry)) return undefined;
    const { entry } = found;
    const manifest = manifestOf(entry);
    const { holders, absent, copies } = manifest
      ? await this.locate(manifest)
      : { holders: found.holders, absent: [], copies: found.holders.length };
    const { copies: wantedCopies, requiresAllCopies } = manifest ?? entry;
    const due = copiesDue({ ...entry, copies: wantedCopies, requiresAllCopies }, view.listedCount);
    return {
      id: formatId(entry),
      key: entry.key ? asBuffer(entry.key).toString() : null,
      size: manifest?.size ?? found.size,
      mode: entry.mode,
      ttlMs: entry.expiresAt === 0 ? null : Math.max(0, entry.expiresAt - clock.now()),
      holders: holders.map((member) => network.nameOf(member)),
      absent: absent.map((member) => network.nameOf(member)),
      copies,
      wantedCopies,
      underReplicated: copies < due,
    };
  }

  private async locate(manifest: Manifest): Promise<{ holders: string[]; absent: string[]; copies: number }> {
    const { context } = this;
    const isThere = async (part: PartRef): Promise<boolean> =>
      context.reaches(part) &&
      (await context.call(part.member, 'probePart', { id: part.id, promote: false })) !== 'gone';
    const answers = await Promise.all(manifest.parts.map((part) => isThere(part).catch(() => false)));
    const parts = manifest.parts.filter((_, at) => answers[at]);
    const membersOf = (some: readonly PartRef[]): string[] => [...new Set(some.map(({ member }) => member))];
    const absent = membersOf(manifest.parts).filter((member) => context.unreachable().includes(member));
    return { holders: membersOf(parts), absent, copies: copiesIn(wholeOf(manifest), parts) };
  }

  private async open(ref: Ref, first: Entry): Promise<PoolValue | undefined> {
    let entry = first;
    for (let attempt = 0; attempt < MAX_OPEN_ATTEMPTS; attempt++) {
      const wasHealthy = this.repairScheduler.isHealthy;
      const manifest = decodeManifest(entry.value);
      const opened = await LargeValue.open(this.context, manifest);
      if (opened instanceof LargeValue) {
        opened.reopen = () => this.reopen(entry, manifest);
        return opened;
      }

      const latest = await andThen(this.router.read(ref), (found) => found && owned(found));
      if (latest?.kind !== 'manifest') return latest?.value;
      // A holder that did not answer may have reconnected by now.
      const isBack = attempt < 2 && opened.unanswered.some((part) => this.context.reaches(part));
      if (!isBack && compareVersions(latest, entry) === 0)
        return this.missing(entry, manifest, opened.unanswered, wasHealthy);
      entry = latest;
    }
    throw new MemCloudError('OVERLOADED', 'The value is being overwritten faster than it can be read.');
  }

  private async reopen(ref: Ref, { valueId }: Manifest): Promise<LargeValue | undefined> {
    const latest = await andThen(this.router.read(ref), manifestOf);
    const opened = latest?.valueId === valueId ? await LargeValue.open(this.context, latest) : undefined;
    return opened instanceof LargeValue ? opened : undefined;
  }

  /** Handles a current manifest whose value is not covered by the reachable parts. */
  private async missing(
    entry: Entry,
    manifest: Manifest,
    unanswered: PartRef[],
    wasHealthy: boolean,
  ): Promise<undefined> {
    const { context } = this;
    const awaited = mayStillHold(context, unanswered);
    if (awaited.length === 0 && (entry.mode === 'cache' || (wasHealthy && this.repairScheduler.isHealthy))) {
      await deleteLost(this.router, entry, manifest);
      return undefined;
    }
    const names = (members: string[]): string => members.map((id) => context.network.nameOf(id)).join(' or ');
    const absent = context.unreachable();
    throw unavailable(
      awaited.length > 0
        ? `The value needs ${names(awaited)}, which is out of reach. \`memcli doctor\` says why.`
        : `No member in reach has all of the value${absent.length > 0 ? `, and ${names(absent)} cannot be asked` : ''}. ` +
            'Try again, or store it again.',
    );
  }
}
