/**
 * Buffers for bytes in transit.
 *
 * V8 frees a Buffer only when it collects garbage, and a stream makes gigabytes of Buffers while it hardly
 * touches the JS heap. Left alone, V8 lets tens of megabytes pile up and then marks the whole heap, over and
 * over. A young-generation collection every few megabytes takes a millisecond, and avoids both.
 */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MiB } from './units.js';

/** Twice what a stream has in flight, because a buffer that survives two collections is freed only by a full one. */
const COLLECT_EVERY_BYTES = 4 * MiB;

let isEager = false;
let collect: ((options: { type: 'minor' }) => void) | undefined;
let allocatedBytes = 0;

/**
 * For MemCloud's own programs. The SDK leaves its host's garbage collector alone.
 * Call it after the imports: once a flag has changed, V8 declines the code cache of Node's own modules.
 */
export function collectBuffersEagerly(): void {
  isEager = true;
  // Buffers count towards the size at which V8 next marks the heap. A small heap leaves them too little room.
  setFlagsFromString('--heap-growing-percent=200');
}

export function temporaryBuffer(bytes: number): Buffer {
  if (isEager && (allocatedBytes += bytes) >= COLLECT_EVERY_BYTES) {
    allocatedBytes = 0;
    if (!collect) setFlagsFromString('--expose-gc');
    (collect ??= runInNewContext('gc') as NonNullable<typeof collect>)({ type: 'minor' });
  }
  return Buffer.allocUnsafe(bytes);
}
