// The rules for one counter or log: an acknowledged increment or append is applied exactly once, and stays.
import { describe } from './history.js';
import { TTL_ERROR_MS } from './register-checker.js';
import { PLAIN } from './values.js';

export class AccumulatorChecker {
  constructor(record, isTight, accumulator) {
    Object.assign(this, { record, accumulator });
    this.lossyEpisodes = this.#findLossyEpisodes(isTight);
  }

  /** Returns pairs of an operation and what is wrong with it, if anything. */
  check(reads, writes) {
    const { accumulator } = this;
    return [
      ...reads.map((read) => [read, this.#faultOf(read, writes)]),
      ...accumulator.writes.map((write) => [write, this.#faultOfResult(write)]),
    ];
  }

  #faultOf(read, writes) {
    const { saw = [], partOf } = read;
    const { accumulator } = this;
    const [creation] = accumulator.writes;
    if (read.outcome !== 'done') {
      const isExcused = !read.error || (read.error.code === 'UNAVAILABLE' && this.#mayFail(creation, read));
      return isExcused ? undefined : `failed: ${read.error.message}`;
    }
    if (saw === 'garbage') return 'gave bytes that nobody wrote.';
    const refused = saw.find(({ outcome }) => outcome === 'refused');
    if (refused) return `gave ${describe(refused)}, which was refused.`;
    // A write whose copies are all out of reach when it is retried cannot be known to have been applied.
    const twice = saw.find((write, at) => saw.indexOf(write) !== at && !this.#mayLose(write, write));
    if (twice) return `gave ${describe(twice)} twice.`;
    if (saw.includes(creation) && this.#hasExpired(read, writes))
      return `gave a value that ${describe(accumulator.expiry)} had ended.`;

    const isBinding = (write) =>
      write === partOf || (write.outcome === 'done' && write.endStep < read.startStep);
    const lost = accumulator.writes.find(
      (write) => isBinding(write) && !saw.includes(write) && !this.#mayBeGone(write, read),
    );
    return lost && `missed ${describe(lost)}.`;
  }

  #faultOfResult(write) {
    if (write.status !== undefined && write.status !== 'applied') return `gave the status ${write.status}.`;
    const twin = this.accumulator.writes.find(({ base }) => base !== undefined && base === write.base);
    if (!twin || twin === write || this.#mayBeGone(twin, { end: Math.max(twin.end, write.end) }))
      return undefined;
    return `gave a result that ignores ${describe(twin)}.`;
  }

  #hasExpired(read, writes) {
    const { expiry } = this.accumulator;
    if (expiry?.outcome !== 'done' || read.start <= expiry.end + expiry.ttlMs + TTL_ERROR_MS) return false;
    const mayProlong = ({ action, outcome, endStep }) =>
      action === 'prolong' && (outcome === 'unknown' || endStep > expiry.startStep);
    return !writes.some(mayProlong) && !this.#mayLose(expiry, read);
  }

  #mayBeGone(write, read) {
    const { expiry, settings } = this.accumulator;
    const mayHaveExpired = expiry && read.end >= expiry.start + expiry.ttlMs;
    return mayHaveExpired || settings.mode === 'cache' || this.#mayLose(write, read);
  }

  /** Chunks can be out of reach, and members can disagree for long if faults overlap. */
  #mayFail(creation, read) {
    const isStormy = this.record.episodesIn(read.start, read.end).some(({ faults }) => faults.length > 1);
    const mayLackChunks = this.#mayLose(creation, read) || this.#mayLoseHold(read);
    return isStormy || (this.accumulator.isChunked && mayLackChunks);
  }

  /** A reader whose link breaks, or that is away, loses its hold on chunks that an append may then replace. */
  #mayLoseHold(read) {
    const { record } = this;
    const wasAway = record
      .separationsIn(read.start, read.end)
      .some(({ keeps }) => keeps('anyone', read.run.name));
    const isReplaced = this.accumulator.writes.some(
      ({ start, end }) => start <= read.end && end >= read.start,
    );
    return isReplaced && (wasAway || record.hasFlapped(read));
  }

  #mayLose({ start }, { end }) {
    return this.lossyEpisodes.some(({ from, until }) => from <= end && until >= start);
  }

  /**
   * Returns the times in which some member may have served without the key's latest version: from a split, or from the
   * loss of as many members as the key has copies, until the pool is calm again.
   */
  #findLossyEpisodes(isTight) {
    const { settings, writes } = this.accumulator;
    const [creation] = writes;
    let { copies, requiresAllCopies } = settings;
    return this.record.episodesIn(creation.start, Infinity).flatMap((episode) => {
      const { faults, crashes, absences, splits, end } = episode;
      const lacksRoom = isTight || episode.wasSqueezed;
      const hasOne = lacksRoom && (!requiresAllCopies || isTight);
      const handOvers = this.record.handOvers.filter(
        ({ name, at }) => name === settings.target && at >= episode.start && at <= end,
      );
      const losses = [...crashes, ...absences, ...handOvers].sort((a, b) => a.at - b.at);
      // Copies move when a member leaves, and there may be too few members for all of them.
      const isLeftShort = faults.includes('restart') && faults.length > 1;
      const isLost = losses.length >= (hasOne || isLeftShort ? 1 : copies);
      const causes = [...splits, ...(isLost ? losses : [])];
      if (causes.length === 0) return [];
      // A key that was lost is created again with the default settings.
      [copies, requiresAllCopies] = [Math.min(copies, PLAIN.copies), false];
      return [{ from: Math.min(...causes.map(({ at }) => at)), until: end }];
    });
  }
}
