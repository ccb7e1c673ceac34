export interface Embedding {
  /** The model and the size, as `nomic-embed-text/768`. Only vectors of one space can be compared. */
  readonly space: string;
  /** Of length 1, so that a dot product is a cosine. */
  readonly vector: Float32Array;
}

export function embeddingOf(model: string, values: readonly number[]): Embedding {
  const length = Math.sqrt(values.reduce((sum, value) => sum + value * value, 0)) || 1;
  return { space: `${model}/${values.length}`, vector: Float32Array.from(values, (value) => value / length) };
}

export function similarity(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += (a[at] ?? 0) * (b[at] ?? 0);
  return sum;
}

/** One sign bit for each dimension. A sketch is 1/32 of the vector's size, and similar vectors differ in few bits. */
export function sketchOf(vector: Float32Array): Int32Array {
  const sketch = new Int32Array(Math.ceil(vector.length / 32));
  for (let at = 0; at < vector.length; at++)
    if ((vector[at] ?? 0) > 0) sketch[at >> 5] = (sketch[at >> 5] ?? 0) | (1 << at);
  return sketch;
}

/** The number of bits in which a sketch differs from the one that begins at `start` of `sketches`. */
export function distance(sketch: Int32Array, sketches: Int32Array, start: number): number {
  let bits = 0;
  for (let at = 0; at < sketch.length; at++) {
    let word = (sketch[at] ?? 0) ^ (sketches[start + at] ?? 0);
    word = (word - ((word >>> 1) & 0x55555555)) | 0; // `| 0` keeps V8 to 32-bit integers.
    word = (word & 0x33333333) + ((word >>> 2) & 0x33333333);
    bits += Math.imul((word + (word >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
  }
  return bits;
}
