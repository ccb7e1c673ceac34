// The bytes that clients write, and how they read them back.
import { LargeValue } from '../../../src/pool/large/large-value.ts';

export const PLAIN = { mode: 'pinned', copies: 2, requiresAllCopies: false };

/** Every value is its write's number, over and over, so that a part of another value cannot pass for it. */
export function valueOf({ number, size }) {
  const word = Buffer.alloc(4);
  word.writeUInt32LE(number);
  return Buffer.allocUnsafe(size).fill(word);
}

/** Whether the bytes are `valueOf(write)`. */
export function isValueOf(bytes, { number, size }) {
  const repeats = () => bytes.compare(bytes, 4, size, 0, size - 4) === 0;
  return bytes.length === size && bytes.readUInt32LE() === number && repeats();
}

/** Copies a value that the pool has returned. `pause` is awaited after each chunk of a large one. */
export async function bytesOf(value, pause) {
  if (!(value instanceof LargeValue)) return value && Buffer.from(value);
  try {
    const chunks = [];
    for (let at = 0; pause && at < value.size; at += chunks.at(-1).length, await pause()) {
      const piece = value.read(at, 200_000);
      chunks.push(Buffer.from(piece instanceof Promise ? await piece : piece));
    }
    if (!pause) for await (const chunk of value.chunks()) chunks.push(chunk);
    return Buffer.concat(chunks);
  } finally {
    await value.close();
  }
}

/** Chooses the settings of a new value. */
export function settingsFor(dice, runs, weights) {
  const style = dice.weighted(weights);
  return {
    mode: style === 'cache' ? 'cache' : 'pinned',
    copies: { plain: 2, firm: dice.between(1, 3) }[style] ?? 1,
    requiresAllCopies: style === 'firm',
    target: style === 'placed' ? dice.pick(runs).name : undefined,
  };
}
