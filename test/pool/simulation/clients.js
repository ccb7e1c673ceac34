// Clients that read and write a few keys through any member, and note what they saw and when.
import { MemCloudError } from '../../../src/base/errors.ts';
import { KiB } from '../../../src/base/units.ts';
import { LargeValue } from '../../../src/pool/large/large-value.ts';
import { CHUNK_BYTES } from '../../../src/protocol/limits.ts';
import { keyRef } from '../../../src/protocol/ref.ts';

/** Every value is its write's number, over and over, so that a part of another value cannot pass for it. */
function valueOf({ number, size }) {
  const word = Buffer.alloc(4);
  word.writeUInt32LE(number);
  return Buffer.alloc(size, word);
}

async function readWhole(pool, key) {
  const found = pool.get(keyRef(key));
  const value = found instanceof Promise ? await found : found;
  if (!(value instanceof LargeValue)) return value && Buffer.from(value);
  try {
    const chunks = [];
    for await (const chunk of value.chunks()) chunks.push(chunk);
    return Buffer.concat(chunks);
  } finally {
    await value.close();
  }
}

export class Clients {
  /** `{ key, run, start, end, outcome: 'done' | 'refused' | 'unknown' }`, and more for each kind. */
  writes = [];
  reads = [];
  underWay = 0;

  constructor(world, dice, { keys, isTight, hasLargeValues }) {
    Object.assign(this, { world, dice, keys, isTight, hasLargeValues });
  }

  /** Does one thing through one of these runs. */
  act(runs) {
    const { dice } = this;
    const [run, key] = [dice.pick(runs), dice.pick(this.keys)];
    const kind = dice.weighted({ read: 10, set: 7, delete: 1.5 });
    if (kind === 'read') return this.read(run, key);
    return kind === 'delete' ? this.delete(run, key) : this.set(run, key, runs);
  }

  /** One client writes a key, while another watches for that and overwrites it at once, perhaps before its answer. */
  async race(writer, runs) {
    const [key, number] = [this.dice.pick(this.keys), this.writes.length];
    const written = this.set(writer, key, runs);
    const watch = async (run) => {
      for (let looks = 0; looks < 8; looks++, await this.world.sleep(1)) {
        if ((await this.read(run, key)).saw?.number === number) return this.set(run, key, runs);
      }
    };
    await Promise.all([written, watch(this.dice.pick(runs))]);
  }

  async read(run, key) {
    const read = { key, run, start: this.world.time };
    const bytes = await this.#perform(read, (pool) => readWhole(pool, key));
    if (read.outcome === 'done' && bytes) {
      const write = bytes.length >= 4 && this.writes[bytes.readUInt32LE()];
      read.saw = write?.key === key && bytes.equals(valueOf(write)) ? write : 'garbage';
    }
    this.reads.push(read);
    return read;
  }

  async delete(run, key) {
    const write = this.#begin({ key, run, isDelete: true, wanted: 2 });
    await this.#perform(write, (pool) => pool.delete(keyRef(key)));
    // A delete does not report its copies. It has two if there was a second member to take one.
    write.copies = run.ends.size > 0 ? 2 : 1;
  }

  async set(run, key, runs) {
    const { dice } = this;
    const style = dice.weighted({ plain: 10, firm: 3, cache: 1.5, placed: 0.5 });
    const isLarge = this.hasLargeValues && dice.chance(0.08);
    const small = this.isTight ? dice.between(4, 250 * KiB) : dice.between(4, 64);
    const options = {
      mode: style === 'cache' ? 'cache' : 'pinned',
      copies: { plain: 2, firm: dice.between(1, 3) }[style] ?? 1,
      requiresAllCopies: style === 'firm',
      target: style === 'placed' ? dice.pick(runs).name : undefined,
      ttlMs: dice.chance(0.12) ? dice.between(200, 8000) : undefined,
    };
    const size = isLarge ? dice.between(CHUNK_BYTES + 1, 3 * CHUNK_BYTES) : small;
    const write = this.#begin({ key, run, size, wanted: options.copies, ...options, copies: undefined });
    const written = await this.#perform(write, (pool) => pool.put(keyRef(key), valueOf(write), options));
    write.copies = written?.copies;
  }

  #begin(details) {
    const write = {
      number: this.writes.length,
      start: this.world.time,
      end: Infinity,
      outcome: 'unknown',
      ...details,
    };
    this.writes.push(write);
    return write;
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
      operation.end = this.world.time;
      this.underWay--;
    }
  }
}
