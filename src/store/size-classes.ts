import { CHUNK_BYTES, MAX_KEY_BYTES } from '../protocol/limits.js';
import { HEADER_BYTES } from './slot.js';

const ALIGNMENT = 16;
const FINE_LIMIT = 512;
const STEPS_PER_DOUBLING = 16;
/** Slot sizes are a round number plus this, so that a value of 2^n bytes with a short key wastes almost nothing. */
const ALLOWANCE_FOR_HEADER = 64;

/** Slot sizes in rising order. A record wastes at most 15 bytes or 1/16 of its slot. */
export const SLOT_SIZES: readonly number[] = (() => {
  const sizes: number[] = [];
  for (let size = 3 * ALIGNMENT; size < FINE_LIMIT + ALLOWANCE_FOR_HEADER; size += ALIGNMENT)
    sizes.push(size);
  for (let base = FINE_LIMIT; sizes.at(-1)! < HEADER_BYTES + MAX_KEY_BYTES + CHUNK_BYTES;) {
    sizes.push(base + ALLOWANCE_FOR_HEADER);
    base += 2 ** Math.floor(Math.log2(base)) / STEPS_PER_DOUBLING;
  }
  return sizes;
})();

const CLASS_BY_UNITS = (() => {
  const classes = new Uint8Array(SLOT_SIZES.at(-1)! / ALIGNMENT + 1);
  SLOT_SIZES.forEach((size, sizeClass) => classes.fill(sizeClass + 1, size / ALIGNMENT + 1));
  return classes;
})();

/** The smallest class whose slots hold a key and value of this length together. */
export function sizeClassOf(payloadBytes: number): number {
  const sizeClass = CLASS_BY_UNITS[Math.ceil((HEADER_BYTES + payloadBytes) / ALIGNMENT)];
  if (sizeClass === undefined) throw new RangeError(`No slot holds ${payloadBytes} bytes.`);
  return sizeClass;
}

/** A record's share of the index: 8 bytes, in a table that is at least a third full. */
export const INDEX_BYTES = 24;

/** What a record counts against `--memory`. */
export function costOf(payloadBytes: number): number {
  return SLOT_SIZES[sizeClassOf(payloadBytes)]! + INDEX_BYTES;
}
