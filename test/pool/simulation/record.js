/** How long the other side may take to learn that a link has broken. */
const RESET_MS = 250;

function episodeFrom(start) {
  return { start, end: Infinity, faults: [], crashes: [], absences: [], splits: [], wasSqueezed: false };
}

/**
 * What befell the pool, as the checker needs it. Time is cut into episodes, each of which ends when no fault is
 * left and the members say that they have made every copy that they can.
 */
export class Record {
  episodes = [episodeFrom(0)];
  /** `{ from, until, keeps(a, b) }`: in that time, member `a` could not count on hearing from member `b`. */
  separations = [];
  handOvers = [];
  #flaps = [];

  constructor(world) {
    this.world = world;
  }

  get episode() {
    return this.episodes.at(-1);
  }

  calm() {
    this.episode.end = this.world.time;
    this.episodes.push(episodeFrom(this.world.time));
  }

  crash({ name }) {
    this.episode.crashes.push({ name, at: this.world.time });
  }

  /** A member is away for a while, and serves nobody meanwhile. */
  absent({ name }) {
    this.episode.absences.push({ name, at: this.world.time });
  }

  /** The link between these two members breaks, which ends the holds that each has on the other's chunks. */
  flap(names) {
    this.#flaps.push({ names, at: this.world.time });
  }

  /** Whether one of a reader's links broke during its read. */
  hasFlapped({ run, start, end }) {
    return this.#flaps.some(
      ({ names, at }) => names.includes(run.name) && at >= start - RESET_MS && at <= end,
    );
  }

  /** Members may go on serving without each other. */
  split() {
    this.episode.splits.push({ at: this.world.time });
  }

  /** A member has less room than before, so spare copies may be evicted or refused. */
  squeeze() {
    this.episode.wasSqueezed = true;
  }

  /** A member went in good order. That loses nothing, but leaves fewer members to hold copies. */
  handOver({ name }) {
    this.handOvers.push({ name, at: this.world.time });
  }

  separate(keeps) {
    const separation = { from: this.world.time, until: Infinity, keeps };
    this.separations.push(separation);
    return separation;
  }

  episodesIn(from, until) {
    return this.episodes.filter(({ start, end }) => start <= until && end >= from);
  }

  separationsIn(from, until) {
    return this.separations.filter((separation) => separation.from <= until && separation.until >= from);
  }
}
