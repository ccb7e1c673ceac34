// What the clients did and saw, and when.
import { MemCloudError } from '../../../src/base/errors.ts';
import { keyRef, partitionOf } from '../../../src/protocol/ref.ts';
import { bytesOf } from './values.js';

/**
 * An operation is `{ key, run, start, end, outcome: 'done' | 'refused' | 'unknown' }`, and more for each kind. Its
 * `startStep` and `endStep` order the events of one millisecond.
 */
export class History {
  writes = [];
  reads = [];
  underWay = 0;
  /** Called with each write, in the instant in which it is acknowledged. */
  onAcknowledged = undefined;
  #steps = 0;
  #decoders = new Map();

  constructor(world) {
    this.world = world;
  }

  nextStep() {
    return ++this.#steps;
  }

  /** `decode` turns the bytes of this key's value into the `saw` of a read. */
  addKey(key, decode) {
    this.#decoders.set(key, decode);
  }

  beginWrite(details) {
    const write = { number: this.writes.length, ...this.#begun(), ...details };
    this.writes.push(write);
    return write;
  }

  /** Reads through a node. `fetch` returns the bytes, and is given the pool and the read. */
  async read(run, key, fetch = (pool, read) => getWhole(pool, read)) {
    const read = { key, run, ...this.#begun() };
    return this.noteRead(read, await this.#perform(read, (pool) => fetch(pool, read)));
  }

  /** Notes what a near cache's entry gave. */
  noteHit(key, entry) {
    const { run, lease, bytes } = entry;
    const begun = this.#begun();
    const saw = (entry.saw ??= this.#decoders.get(key)(bytes));
    const hit = { isHit: true, nodeState: run.state, lease, saw };
    this.reads.push({ key, run, ...begun, end: begun.start, outcome: 'done', ...hit });
  }

  noteRead(read, bytes) {
    if (read.outcome === 'done' && bytes)
      read.saw = this.#decoders.get(read.key)(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    this.reads.push(read);
    return read;
  }

  /** Returns the call's result. A modification that is not applied counts as refused. */
  async performWrite(write, call) {
    const result = await this.#perform(write, call);
    if (result?.status && result.status !== 'applied')
      Object.assign(write, { outcome: 'refused', isRejected: true });
    if (write.outcome === 'done') this.onAcknowledged?.(write);
    return result;
  }

  #begun() {
    const [start, startStep] = [this.world.time, this.nextStep()];
    return { start, startStep, end: Infinity, endStep: Infinity, outcome: 'unknown' };
  }

  async #perform(operation, call) {
    this.underWay++;
    try {
      const result = await operation.run.serve(call);
      operation.outcome = result === 'crashed' ? 'unknown' : 'done';
      return result === 'crashed' ? undefined : result;
    } catch (error) {
      if (!(error instanceof MemCloudError)) throw error;
      const changedNothing = error.message.includes('Nothing was stored');
      Object.assign(operation, { outcome: changedNothing ? 'refused' : 'unknown', error });
      return undefined;
    } finally {
      Object.assign(operation, { end: this.world.time, endStep: this.nextStep() });
      this.underWay--;
    }
  }
}

/** A node that answers at once, and is not the key's primary, has answered as a replica under that primary's lease. */
export async function getWhole(pool, read, pause) {
  const ref = keyRef(read.key);
  const found = pool.get(ref);
  if (found instanceof Promise) return bytesOf(await found, pause);
  const primary = pool.context.view.primaryOf(partitionOf(ref));
  const { name, ends, linksChangedAt } = read.run;
  if (primary !== name) read.replicaLease = { grantor: ends.get(primary).peer, linkedAt: linksChangedAt };
  return bytesOf(found, pause);
}

export function describe(operation) {
  const { number, key, run, start, end, action, copies, outcome, isHit } = operation;
  const what = number === undefined ? `a ${isHit ? 'hit' : 'read'}` : `${action} ${number}`;
  const done = copies === undefined ? 'done' : `${copies} copies`;
  const how = number === undefined ? '' : `, ${outcome === 'done' ? done : outcome}`;
  return `${what} of ${key} (through ${run.boot}, ${start}–${end} ms${how})`;
}
