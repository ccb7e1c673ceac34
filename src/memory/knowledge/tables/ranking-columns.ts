/** What ranking needs about every item of a scope, in arrays indexed by place: 21 bytes an item, plus its sketch. */
import type { Statements } from '../../storage/statements.js';
import { firstKey, MAX_CACHED_SCOPES, type StoredScope } from './scopes.js';

const MAX_CACHED_ITEMS = 1_000_000;

/** The thread of a place whose item has been deleted or superseded. */
export const VACANT = -1;
export const NOBODY = 0;

type RankingRow = [
  key: number,
  thread: number,
  speaker: string | null,
  atMs: number | null,
  words: number,
  cues: number,
];

type Column = Int32Array | Float64Array | Uint8Array | Uint32Array;

function grown<T extends Column>(column: T, length: number, blank = 0): T {
  if (column.length >= length) return column;
  const Type = column.constructor as new (length: number) => T;
  const larger = new Type(Math.max(length, Math.ceil(column.length * 1.5)));
  larger.fill(blank).set(column);
  return larger;
}

/** The sketches of one space, side by side. */
export interface Sketches {
  readonly space: string;
  version: number;
  words: Int32Array;
  isPresent: Uint8Array;
}

export class RankingColumns {
  places = 0;
  itemCount = 0;
  threads = new Int32Array();
  speakers = new Uint32Array();
  /** NaN for an item with no time. */
  times = new Float64Array();
  words = new Uint32Array();
  cues = new Uint8Array();
  /** The numbers in `speakers`, by names in lower case. */
  readonly speakerNumbers = new Map<string, number>();
  earliestMs = Infinity;
  latestMs = -Infinity;
  private version = 0;
  private sketches: Sketches | undefined;

  constructor(
    private readonly sql: Statements,
    readonly removals: number,
  ) {}

  /** Reads the rows that have been written since the last time. */
  catchUp(scope: StoredScope): void {
    if (scope.version === this.version) return;
    this.places = scope.places;
    this.threads = grown(this.threads, scope.places, VACANT);
    this.speakers = grown(this.speakers, scope.places);
    this.times = grown(this.times, scope.places, NaN);
    this.words = grown(this.words, scope.places);
    this.cues = grown(this.cues, scope.places);
    const rows = this.sql<RankingRow>(
      `SELECT key, iif(superseded_by IS NULL, thread, ${VACANT}), speaker, at_ms, words, cues
       FROM items WHERE scope = ? AND version > ?`,
    );
    for (const [key, thread, speaker, atMs, words, cues] of rows.raw().iterate(scope.key, this.version)) {
      const place = key - firstKey(scope);
      this.itemCount += Number(thread !== VACANT) - Number(this.threads[place] !== VACANT);
      this.threads[place] = thread;
      this.speakers[place] = speaker === null ? NOBODY : this.numberOf(speaker.toLowerCase());
      this.times[place] = atMs ?? NaN;
      this.words[place] = words;
      this.cues[place] = cues;
      this.earliestMs = Math.min(this.earliestMs, atMs ?? Infinity);
      this.latestMs = Math.max(this.latestMs, atMs ?? -Infinity);
    }
    this.version = scope.version;
  }

  /** @param width The 32-bit words of one sketch. */
  sketchesIn(scope: StoredScope, space: string, width: number): Sketches {
    if (this.sketches?.space !== space)
      this.sketches = { space, version: 0, words: new Int32Array(), isPresent: new Uint8Array() };
    const { sketches } = this;
    sketches.words = grown(sketches.words, scope.places * width);
    sketches.isPresent = grown(sketches.isPresent, scope.places);
    const bytes = new Uint8Array(sketches.words.buffer);
    const rows = this.sql<[key: number, sketch: Buffer | null]>(
      'SELECT key, iif(space = ?, sketch, NULL) FROM items WHERE scope = ? AND version > ?',
    );
    for (const [key, sketch] of rows.raw().iterate(space, scope.key, sketches.version)) {
      const place = key - firstKey(scope);
      sketches.isPresent[place] = Number(sketch !== null);
      if (sketch) bytes.set(sketch, place * width * Int32Array.BYTES_PER_ELEMENT);
    }
    sketches.version = scope.version;
    return sketches;
  }

  private numberOf(name: string): number {
    if (!this.speakerNumbers.has(name)) this.speakerNumbers.set(name, this.speakerNumbers.size + 1);
    return this.speakerNumbers.get(name) ?? NOBODY;
  }
}

/** Caches the columns of recently searched scopes. A scope's counters show what any process has changed since. */
export class RankingColumnCache {
  private readonly recent = new Map<number, RankingColumns>();
  private places = 0;

  constructor(private readonly sql: Statements) {}

  /** Not for use within a write, which may yet be rolled back. */
  of(scope: StoredScope): RankingColumns {
    const kept = this.take(scope.key);
    const columns = kept?.removals === scope.removals ? kept : new RankingColumns(this.sql, scope.removals);
    columns.catchUp(scope);
    for (const key of this.recent.keys()) {
      if (this.recent.size < MAX_CACHED_SCOPES && this.places + columns.places <= MAX_CACHED_ITEMS) break;
      this.take(key);
    }
    this.recent.set(scope.key, columns);
    this.places += columns.places;
    return columns;
  }

  private take(key: number): RankingColumns | undefined {
    const columns = this.recent.get(key);
    this.recent.delete(key);
    this.places -= columns?.places ?? 0;
    return columns;
  }
}
