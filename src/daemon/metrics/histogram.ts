/** Counts durations into fixed buckets, since the node started. Adding one allocates nothing. */
export class Histogram {
  /** Bucket i counts durations above bound i - 1, up to bound i. The last bucket counts all longer durations. */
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

/** Returns the bounds 1, 2.5, 5, 10, 25 and so on, from 10 ** first to 10 ** last. */
export function decades(first: number, last: number): Float64Array {
  const bounds: number[] = [];
  for (let power = first; power < last; power++)
    bounds.push(...[1, 2.5, 5].map((step) => Number(`${step}e${power}`)));
  return Float64Array.of(...bounds, 10 ** last);
}
