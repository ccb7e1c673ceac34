// The rules for a key whose value is replaced as a whole: a read gives the latest acknowledged write, or a newer one.
import { describe } from './history.js';

/** How long after its client gave up a write may still take effect. */
const STRAGGLE_MS = 20_000;
/** How far apart two writes that could not see each other must be, for the later to be sure to win. */
const CLOCK_ERROR_MS = 1000;
/** A TTL starts anew from what is left of it at each hop, and a hop may take as long as a link survives silence. */
export const TTL_ERROR_MS = 6000;

/** What is assumed of a write that took its settings from a value that is not known. */
const WEAKEST = { mode: 'cache', wanted: 1, requiresAllCopies: false, target: 'unknown' };

export class RegisterChecker {
  constructor(record, names, isTight) {
    Object.assign(this, { record, names, isTight });
  }

  /** Given the operations of one key, returns pairs of a read and what is wrong with it, if anything. */
  check(reads, writes) {
    for (const { saw, end } of reads) if (saw?.key) saw.seenAt = Math.min(saw.seenAt ?? Infinity, end);
    for (const write of writes) this.#inheritSettings(write);
    // A modification that one side of a split rejects may have had its first attempt applied on the other.
    for (const write of writes)
      if (write.isRejected && this.record.separationsIn(write.start, write.end).length > 0)
        write.outcome = 'unknown';
    const possible = writes.filter(({ outcome }) => outcome !== 'refused');
    return reads.map((read) => {
      const begun = possible.filter((write) => write.start <= read.end && write !== read.partOf);
      return [read, this.#faultOfSwap(read, possible) ?? this.#faultOf(read, begun)];
    });
  }

  /** A get-and-set keeps the settings of the value that it replaces. Across a split, it may have replaced two. */
  #inheritSettings(write) {
    if (write.action !== 'get-and-set' || write.hasInherited) return;
    write.hasInherited = true;
    const old = write.read?.saw;
    const isKnown = write.read && this.record.separationsIn(write.start, write.end).length === 0;
    if (old?.key) this.#inheritSettings(old);
    const { mode, wanted, requiresAllCopies, target } = isKnown ? (old?.key ? old : write) : WEAKEST;
    Object.assign(write, { mode, wanted, requiresAllCopies, target });
  }

  /** A swap is atomic, so no two of them replace the same value, and none replaces its own. */
  #faultOfSwap({ partOf: swap, saw }, writes) {
    if (swap?.outcome !== 'done' || !saw?.key) return undefined;
    const twin = writes.find((write) => write.outcome === 'done' && write.read?.saw === saw);
    if (twin === swap && saw !== swap) return undefined;
    const span = { run: swap.run, start: Math.min(saw.start, twin.start), end: Math.max(twin.end, swap.end) };
    const mayDiverge = this.record
      .episodesIn(span.start, span.end)
      .some(({ splits }) => splits.some(({ at }) => at <= span.end));
    if (mayDiverge || [saw, twin, swap].some((write) => !this.#survives(write, span))) return undefined;
    return saw === swap
      ? 'gave its own value.'
      : `gave ${describe(saw)}, which ${describe(twin)} also replaced.`;
  }

  #faultOf(read, writes) {
    const { saw } = read;
    if (read.outcome !== 'done') return read.error && this.#faultOfFailure(read, writes);
    if (saw === 'garbage') return 'gave bytes that nobody wrote.';
    if (saw && saw === read.partOf) return undefined;
    if (saw?.startStep > read.endStep) return `gave ${describe(saw)}, which had not begun.`;
    if (saw?.outcome === 'refused') return `gave ${describe(saw)}, which was refused.`;
    if (saw?.ttlMs && read.start > this.#settledAt(saw) + saw.ttlMs + TTL_ERROR_MS) {
      return `gave ${describe(saw)}, which had expired.`;
    }

    const binding = writes.filter(
      (write) => write.outcome === 'done' && write.endStep < read.startStep && this.#reaches(write, read),
    );
    const standing = writes.filter((write) => !binding.findLast((later) => this.#precedes(write, later)));
    // A write that is lost takes with it what it overwrote, and may bare what an absent member still held.
    const isAnyLost = standing.some((write) => !this.#survives(write, read));
    const latest = binding.findLast((write) => standing.includes(write));
    if (!latest) return undefined;
    if (saw) {
      const mayReturn = isAnyLost && this.record.separationsIn(saw.start, read.end).length > 0;
      return standing.includes(saw) || mayReturn
        ? undefined
        : `gave ${describe(saw)} after ${describe(latest)}.`;
    }
    const mayBeGone = (write) =>
      write.isDelete || write.mode === 'cache' || read.end >= write.start + write.ttlMs;
    return isAnyLost || standing.some(mayBeGone) ? undefined : `missed ${describe(latest)}.`;
  }

  /** A read may fail only where a holder is offline or gone, or the members disagree for long. */
  #faultOfFailure(read, writes) {
    const { record } = this;
    const isChunked = ({ size, target }) => size > 2 ** 18 || target !== undefined;
    const mayLackParts = writes.some((write) => isChunked(write) && !this.#survives(write, read));
    const wasStormy = record.episodesIn(read.start, read.end).some(({ faults }) => faults.length > 1);
    // A reader that sleeps loses its hold on the chunks, which may be overwritten meanwhile.
    const wasAway = record
      .separationsIn(read.start, read.end)
      .some(({ keeps }) => keeps('anyone', read.run.name));
    // So does one whose link breaks.
    const mayBeOverwritten = (write) =>
      isChunked(write) && writes.some((other) => other !== write && this.#settledAt(other) >= read.start);
    const lostHold =
      (wasAway && writes.some(isChunked)) || (record.hasFlapped(read) && writes.some(mayBeOverwritten));
    const isExcused = read.error.code === 'UNAVAILABLE' && (mayLackParts || wasStormy || lostHold);
    return isExcused ? undefined : `failed: ${read.error.message}`;
  }

  /** Whether the reader was in contact with the writer at the time, or has been with everybody since. */
  #reaches(write, read) {
    const [writer, reader] = [write.run.name, read.run.name];
    return !this.record
      .separationsIn(read.start, read.end)
      .some(
        ({ from, keeps }) =>
          from <= write.end && (keeps(reader, writer) || this.#isBeyond(keeps, writer, reader)),
      );
  }

  /** Whether the writer could have stored a copy on a member that the reader is kept from. */
  #isBeyond(keeps, writer, reader) {
    return this.names.some((name) => keeps(reader, name) && !keeps(writer, name));
  }

  /** Whether fewer members were lost to the reader than the write had copies, between any two repairs. */
  #survives(write, read) {
    const { record } = this;
    const reader = read.run.name;
    const episodes = record.episodesIn(write.start, read.end);
    const away = record
      .separationsIn(read.start, read.end)
      .flatMap(({ keeps }) => this.names.filter((name) => keeps(reader, name)));
    const wasHandedOver = ({ name, at }) =>
      [name, WEAKEST.target].includes(write.target) && at >= write.start;
    if (write.target !== undefined && record.handOvers.some(wasHandedOver)) return false;
    return episodes.every((episode, at) => {
      const crashed = episode.crashes.filter((crash) => crash.at >= write.start && crash.at <= read.end);
      const lost = crashed.length + (at === episodes.length - 1 ? new Set(away).size : 0);
      return lost < this.#copiesOf(write, episode);
    });
  }

  #copiesOf(write, episode) {
    const { wasSqueezed } = episode;
    const isRepaired = write.end < episode.start;
    if (
      write.mode === 'cache' ||
      ((this.isTight || wasSqueezed) && !write.requiresAllCopies && !write.isDelete)
    )
      return 1;
    if (this.isTight && (isRepaired || write.size > 2 ** 18)) return 1;
    // Copies move when a member leaves, and there may be too few members for all of them.
    if (episode.faults.includes('restart') && episode.faults.length > 1) return 1;
    if (isRepaired) return write.wanted;
    if (write.isDelete && episode.faults.length > 1) return 1;
    return write.copies ?? (episode.faults.length > 1 ? 1 : write.wanted);
  }

  /** Whether one write had taken effect, for sure, before another began. */
  #precedes(write, later) {
    if (this.#settledAt(write) + CLOCK_ERROR_MS < later.start) return true;
    if (write.start >= later.start) return false;
    const separations = this.record.separationsIn(write.start, later.end);
    if (this.#settledAt(write) + (separations.length > 0 ? CLOCK_ERROR_MS : 0) < later.start) return true;

    // One that was read before it was acknowledged has taken effect too, and a retry must not apply it again.
    const hidesOnlyItsWriter = ({ keeps }) =>
      this.names.every((a) => this.names.every((b) => b === write.run.name || !keeps(a, b)));
    const isSafe = write.wanted > 1 && separations.every(hidesOnlyItsWriter) && this.#survives(write, later);
    return write.seenAt < later.start && isSafe;
  }

  #settledAt({ outcome, end }) {
    return outcome === 'done' ? end : end + STRAGGLE_MS;
  }
}
