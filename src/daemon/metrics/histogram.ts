/** Counts durations into fixed buckets, since the node started. Adding one allocates nothing. */
export class Histogram {
  /** For each bound, the durations above the one before and up to it. The last count is of all longer ones. */
  readonly counts: Float64Array;
  totalMs = 0;

  constructor(readonly boundsMs: Float64Array) {
    this.counts = new Float64Array(boundsMs.length + 1);
  }

  add(ms: number): void {
    let bucket = 0;
    while (bucket < this.boundsMs.length && ms > (this.boundsMs[bucket] ?? 0)) bucket++;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.totalMs += ms;
  }
}

/** 1, 2.5, 5, 10, 25 and so on, from one power of ten to another. */
export function decades(first: number, last: number): Float64Array {
  const bounds: number[] = [];
  for (let power = first; power < last; power++)
    bounds.push(...[1, 2.5, 5].map((step) => Number(`${step}e${power}`)));
  return Float64Array.of(...bounds, 10 ** last);
}
