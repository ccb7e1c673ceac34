/** Pure functions that choose the worker for a request. */
import { createHash } from 'node:crypto';
import { rank } from '../../../pool/placement/rendezvous.js';
import { MAX_KEY_BYTES } from '../../../protocol/limits.js';
import { keyRef, partitionOf } from '../../../protocol/ref.js';
import { MAX_WORKERS_PER_SERVICE } from '../../../protocol/services.js';
import { parsePayload, stickyKeyOf } from '../../handler/sticky.js';
import type { RegisteredWorker } from '../cluster/worker-registry.js';
import type { Deployment } from '../model/deployment.js';

const SLOTS = Array.from({ length: MAX_WORKERS_PER_SERVICE }, (_, slot) => ({
  id: `slot ${slot}`,
  limitBytes: 1,
  slot,
}));

/** The partition of a payload's sticky key, or undefined if the service has none. Throws for a bad payload. */
export function partitionFor(stickyKey: readonly string[], payload: Uint8Array): number | undefined {
  const parsed = parsePayload(payload);
  if (stickyKey.length === 0) return undefined;
  const key = Buffer.from(stickyKeyOf(stickyKey, parsed));
  return partitionOf(keyRef(key.length > MAX_KEY_BYTES ? createHash('sha256').update(key).digest() : key));
}

/**
 * Picks the worker that serves each slot: the oldest ready worker of the active version, or else of another version,
 * which happens during a rollout with no memory to spare. Every member picks the same workers.
 */
export function serving(workers: readonly RegisteredWorker[], active: Deployment | null): RegisteredWorker[] {
  const bySlot = new Map<number, RegisteredWorker>();
  for (const worker of workers) {
    if (!active || worker.state !== 'ready') continue;
    const held = bySlot.get(worker.slot);
    if (!held || (held.deploymentId !== active.id && worker.deploymentId === active.id))
      bySlot.set(worker.slot, worker);
  }
  return [...bySlot.values()];
}

/** Uses rendezvous hashing, so adding or removing a slot moves only that slot's share of the partitions. */
export function stickyWorker(
  partition: number,
  workers: readonly RegisteredWorker[],
): RegisteredWorker | undefined {
  if (workers.length <= 1) return workers[0];
  const slots = workers.flatMap(({ slot }) => SLOTS[slot] ?? []);
  const [first] = rank(partition, slots);
  return workers.find(({ slot }) => slot === first?.slot);
}

/** Picks the worker with the least load. A tie goes to a local worker, which saves a network round trip. */
export function leastBusyWorker(
  workers: readonly RegisteredWorker[],
  self: string,
  loadOf: (worker: RegisteredWorker) => number,
): RegisteredWorker | undefined {
  let [best, least]: [RegisteredWorker | undefined, number] = [undefined, Infinity];
  for (const worker of workers) {
    const load = loadOf(worker) + (worker.node === self ? 0 : 0.5);
    if (load < least) [best, least] = [worker, load];
  }
  return best;
}
