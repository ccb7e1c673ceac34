// Holds a run's history to the pool's promises. It sees what clients saw and which faults there were, and no more.

/** How long after its client gave up a write may still take effect. */
const STRAGGLE_MS = 20_000;
/** How far apart two writes that could not see each other must be, for the later to be sure to win. */
const CLOCK_ERROR_MS = 1000;
/** A TTL starts anew from what is left of it at each hop, and a hop may take as long as a link survives silence. */
const TTL_ERROR_MS = 6000;

export class Checker {
  constructor(record, names, isTight) {
    Object.assign(this, { record, names, isTight });
  }

  /** Returns a description of each read that breaks a promise. */
  check({ reads, writes }) {
    for (const { saw, end } of reads) if (saw?.key) saw.seenAt = Math.min(saw.seenAt ?? Infinity, end);
    return reads.flatMap((read) => {
      const ofKey = writes.filter(
        ({ key, start, outcome }) => key === read.key && start <= read.end && outcome !== 'refused',
      );
      const fault = this.#faultOf(read, ofKey);
      return fault ? [`${describe(read)} ${fault}`] : [];
    });
  }

  #faultOf(read, writes) {
    const { saw } = read;
    if (read.outcome !== 'done') return read.error && this.#faultOfFailure(read, writes);
    if (saw === 'garbage') return 'gave bytes that nobody wrote.';
    if (saw?.outcome === 'refused') return `gave ${describe(saw)}, which was refused.`;
    if (saw?.ttlMs && read.start > this.#settledAt(saw) + saw.ttlMs + TTL_ERROR_MS) {
      return `gave ${describe(saw)}, which had expired.`;
    }

    const binding = writes.filter(
      (write) => write.outcome === 'done' && write.end < read.start && this.#reaches(write, read),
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
    const isExcused =
      read.error.code === 'UNAVAILABLE' && (mayLackParts || wasStormy || (wasAway && writes.some(isChunked)));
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
    const wasHandedOver = ({ name, at }) => name === write.target && at >= write.start;
    if (write.target !== undefined && record.handOvers.some(wasHandedOver)) return false;
    return episodes.every((episode, at) => {
      const crashed = episode.crashes.filter((crash) => crash.at >= write.start && crash.at <= read.end);
      const lost = crashed.length + (at === episodes.length - 1 ? new Set(away).size : 0);
      return lost < this.#copiesOf(write, episode);
    });
  }

  #copiesOf(write, episode) {
    const wasSqueezed = episode.faults.includes('squeeze');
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

export function describe(operation) {
  const { number, key, run, start, end, isDelete, copies, outcome } = operation;
  const what = number === undefined ? 'a read' : `${isDelete ? 'delete' : 'write'} ${number}`;
  const how = number === undefined ? '' : `, ${outcome === 'done' ? `${copies} copies` : outcome}`;
  return `${what} of ${key} (through ${run.boot}, ${start}–${end} ms${how})`;
}
