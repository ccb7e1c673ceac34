// Clients that read and replace the values of a few keys, through any member.
import { MemCloudError } from '../../../src/base/errors.ts';
import { KiB } from '../../../src/base/units.ts';
import { CHUNK_BYTES } from '../../../src/protocol/limits.ts';
import { keyRef } from '../../../src/protocol/ref.ts';
import { getWhole } from './history.js';
import { isValueOf, settingsFor, valueOf } from './values.js';

export class Registers {
  constructor(history, dice, keys, { isShortOfMemory, hasLargeValues, hasSwaps }) {
    Object.assign(this, { history, world: history.world, dice, keys, isShortOfMemory, hasLargeValues });
    this.weights = {
      read: 10,
      set: 7,
      delete: 1.5,
      swap: hasSwaps ? 4 : 0,
      stream: hasLargeValues ? 0.4 : 0,
    };
    for (const key of keys) {
      history.addKey(key, (bytes) => {
        const write = bytes.length >= 4 && history.writes[bytes.readUInt32LE()];
        return write?.key === key && isValueOf(bytes, write) ? write : 'garbage';
      });
    }
  }

  /** Does one thing through one of these runs. */
  act(runs) {
    const { dice } = this;
    return this[dice.weighted(this.weights)](dice.pick(runs), dice.pick(this.keys), runs);
  }

  /** One client writes a key, while another watches for that and overwrites it at once, perhaps before its answer. */
  async race(writer, runs) {
    const [key, number] = [this.dice.pick(this.keys), this.history.writes.length];
    const written = this.set(writer, key, runs);
    const watch = async (run) => {
      for (let looks = 0; looks < 8; looks++, await this.world.sleep(1)) {
        if ((await this.history.read(run, key)).saw?.number === number) return this.set(run, key, runs);
      }
    };
    await Promise.all([written, watch(this.dice.pick(runs))]);
  }

  /** Some readers take their time over a large value, which may be overwritten or moved meanwhile. */
  read(run, key) {
    const pause = this.dice.chance(0.3) ? () => run.clock.sleep(this.dice.between(0, 400)) : undefined;
    return this.history.read(run, key, (pool, read) => getWhole(pool, read, pause));
  }

  async delete(run, key) {
    const write = this.#beginDelete(run, key, 'delete');
    await this.history.performWrite(write, (pool) => pool.delete(keyRef(key)));
    write.copies = copiesOfDelete(run);
  }

  async set(run, key, runs) {
    const options = this.#options(runs);
    const write = this.#begin(run, key, 'set', this.#size(), options);
    const put = (pool) => pool.put(keyRef(key), valueOf(write), options);
    write.copies = (await this.history.performWrite(write, put))?.copies;
  }

  /** Writes a value in pieces over time. It counts as refused until its commit begins, since nothing may see it. */
  async stream(run, key, runs) {
    const { dice, history } = this;
    const options = this.#options(runs);
    const write = this.#begin(run, key, 'stream', dice.between(4, 3 * CHUNK_BYTES), options);
    write.outcome = 'refused';
    const upload = await run.serve((pool) => this.#upload(pool, write, options));
    if (!upload || upload === 'crashed') return;
    Object.assign(write, { start: this.world.time, startStep: history.nextStep(), outcome: 'unknown' });
    write.copies = (await history.performWrite(write, () => upload.commit(keyRef(key))))?.copies;
  }

  /** A get-and-set, a get-and-delete or a set if absent. It is noted as a write, and as a read of the old value. */
  async swap(run, key, runs) {
    const { dice, history } = this;
    const action = dice.pick(['get-and-set', 'get-and-set', 'get-and-delete', 'set-if-absent']);
    const options = { ...this.#options(runs), ttlMs: undefined, target: undefined };
    const isDelete = action === 'get-and-delete';
    const write = isDelete
      ? this.#beginDelete(run, key, action)
      : this.#begin(run, key, action, this.#size(), options);
    const request = {
      action: isDelete ? 'delete' : 'set',
      operand: isDelete ? undefined : valueOf(write),
      conditions: action === 'set-if-absent' ? ['absent'] : [],
      returnsOld: action !== 'set-if-absent' || dice.chance(0.5),
    };
    const modified = await history.performWrite(write, (pool) => pool.modify(keyRef(key), request, options));
    if (isDelete) write.copies = copiesOfDelete(run);
    if (!modified || (!request.returnsOld && modified.status !== 'applied')) return;
    const { start, startStep, end, endStep } = write;
    const read = { key, run, start, startStep, end, endStep, outcome: 'done', partOf: write };
    write.read = history.noteRead(read, modified.result);
  }

  /** Returns the upload if it is ready to be committed. */
  async #upload(pool, write, options) {
    const { dice } = this;
    const bytes = valueOf(write);
    const upload = pool.upload(options, dice.chance(0.5) ? bytes.length : undefined);
    try {
      for (let at = 0; at < bytes.length; await write.run.clock.sleep(dice.between(0, 400))) {
        await upload.write(bytes.subarray(at, (at += dice.between(50 * KiB, 400 * KiB))));
        if (dice.chance(0.1)) return await upload.abort();
      }
      return upload;
    } catch (error) {
      if (!(error instanceof MemCloudError)) throw error;
      return undefined;
    }
  }

  #options(runs) {
    const { dice } = this;
    const settings = settingsFor(dice, runs, { plain: 10, firm: 3, cache: 1.5, placed: 0.5 });
    return { ...settings, ttlMs: dice.chance(0.12) ? dice.between(200, 8000) : undefined };
  }

  #size() {
    const { dice } = this;
    if (this.hasLargeValues && dice.chance(0.06)) return dice.between(CHUNK_BYTES + 1, 2.5 * CHUNK_BYTES);
    if (this.isShortOfMemory) return dice.between(4, 250 * KiB);
    // A value of over 8 KiB travels on the bulk channel, where small ones can overtake it.
    return dice.chance(0.1) ? dice.between(6 * KiB, 12 * KiB) : dice.between(4, 64);
  }

  #begin(run, key, action, size, { copies: wanted, ...options }) {
    return this.history.beginWrite({ key, run, action, size, wanted, ...options });
  }

  #beginDelete(run, key, action) {
    return this.history.beginWrite({ key, run, action, isDelete: true, wanted: 2 });
  }
}

/** A delete does not report its copies. It has two if there was a second member to take one. */
function copiesOfDelete(run) {
  return run.ends.size > 0 ? 2 : 1;
}
