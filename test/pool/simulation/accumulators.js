// Clients that increment counters and append to logs. Each write adds a token of its own to the value, so that a read
// shows exactly which writes the value contains, and how often.
import { HOUR } from '../../../src/base/units.ts';
import { CHUNK_BYTES } from '../../../src/protocol/limits.ts';
import { keyRef } from '../../../src/protocol/ref.ts';
import { PLAIN, settingsFor } from './values.js';

/** Token `n` adds 4 to the power of `n`, so each has a digit of its own. Then 31 of them fit in 63 bits. */
const COUNTER = {
  action: 'increment',
  tokens: 31,
  operandOf: (token) => Buffer.from(String(4n ** BigInt(token))),
  tokensIn(bytes) {
    if (!/^\d+$/.test(bytes.toString())) return undefined;
    const digits = [...BigInt(bytes.toString()).toString(4)].reverse();
    return digits.flatMap((digit, token) => Array(Number(digit)).fill(token));
  },
};

/** Token `n` is the byte `n`. The first is repeated, so that a log can grow into chunks or begin as chunks. */
const logOf = (firstBytes) => ({
  action: 'append',
  tokens: firstBytes > 1 ? 8 : 31,
  operandOf: (token) => Buffer.alloc(token === 0 ? firstBytes : 1, token),
  tokensIn(bytes) {
    if (bytes[0] !== 0) return [...bytes];
    const hasFirst = bytes.subarray(0, firstBytes).equals(this.operandOf(0));
    return hasFirst ? [0, ...bytes.subarray(firstBytes)] : undefined;
  },
});

export class Accumulators {
  /** `{ key, format, settings, writes, expiry, isChunked }`. `writes` is indexed by token, and the first creates the key. */
  all = [];
  /** The counter and the log that are being added to. */
  #current = [];

  constructor(history, dice, keys, { hasLargeValues }) {
    Object.assign(this, { history, dice, unusedKeys: [...keys], hasLargeValues });
  }

  get keys() {
    return this.#current.flatMap(({ key }) => key);
  }

  /** Does one thing through `run`. */
  async act(run, runs, kind = this.dice.weighted({ add: 10, read: 5, prolong: 1 })) {
    const { dice } = this;
    const slot = dice.between(0, 1);
    const accumulator = this.#current[slot];
    const [creation] = accumulator?.writes ?? [];
    if (creation?.end === Infinity) return;
    if (creation?.outcome !== 'done' || accumulator.writes.length === accumulator.format.tokens) {
      const isExpired = creation?.outcome === 'done' && dice.chance(0.5);
      await Promise.all([this.#create(slot, run, runs), isExpired && this.#expire(accumulator, run)]);
    } else if (kind === 'add') await this.#add(accumulator, run);
    else if (kind === 'read') await this.history.read(run, accumulator.key);
    else await this.#setExpiry(this.#begin(accumulator, run, 'prolong'), 2 * HOUR);
  }

  async #create(slot, run, runs) {
    const { dice, history } = this;
    const key = this.unusedKeys.shift();
    if (!key) return;
    const firstBytes = this.hasLargeValues && dice.chance(0.3) ? CHUNK_BYTES + dice.between(-4, 4) : 1;
    const format = slot === 0 ? COUNTER : logOf(firstBytes);
    const settings = settingsFor(dice, runs, { plain: 6, firm: 4, cache: 0.5, placed: 1 });
    settings.ttlMs = dice.chance(0.3) ? HOUR : undefined;
    const accumulator = (this.#current[slot] = { key, format, settings, writes: [], expiry: undefined });
    accumulator.isChunked = (slot === 1 && firstBytes > 1) || settings.target !== undefined;
    this.all.push(accumulator);
    history.addKey(key, (bytes) => {
      const writes = format.tokensIn(bytes)?.map((token) => accumulator.writes[token]);
      return writes?.every(Boolean) ? writes : 'garbage';
    });
    const write = this.#begin(accumulator, run, 'set');
    accumulator.writes.push(write);
    const put = (pool) => pool.put(keyRef(key), format.operandOf(0), settings);
    write.copies = (await history.performWrite(write, put))?.copies;
  }

  /** The options are the default ones, which must not replace the key's own. */
  async #add(accumulator, run) {
    const { key, format, writes } = accumulator;
    const write = this.#begin(accumulator, run, format.action);
    const operand = format.operandOf(writes.push(write) - 1);
    const request = { action: format.action, operand, expiresAt: 'kept' };
    const modified = await this.history.performWrite(write, (pool) =>
      pool.modify(keyRef(key), request, PLAIN),
    );
    if (!modified) return;
    write.status = modified.status;
    if (modified.status !== 'applied') return;
    // Two writes that report the same `base` were applied to the same version.
    const result = BigInt(Buffer.from(modified.result).toString());
    write.base = result - (format === COUNTER ? BigInt(operand.toString()) : 1n);
    const { start, startStep, end, endStep } = write;
    const read = { key, run, start, startStep, end, endStep, outcome: 'done', partOf: write };
    if (format === COUNTER) this.history.noteRead(read, modified.result);
  }

  #expire(accumulator, run) {
    accumulator.expiry = this.#begin(accumulator, run, 'expire');
    return this.#setExpiry(accumulator.expiry, this.dice.between(1, 1500));
  }

  #setExpiry(write, ttlMs) {
    write.ttlMs = ttlMs;
    return this.history.performWrite(write, (pool) => {
      const request = { action: 'expire', expiresAt: write.run.clock.now() + ttlMs };
      return pool.modify(keyRef(write.key), request, PLAIN);
    });
  }

  #begin({ key }, run, action) {
    return this.history.beginWrite({ key, run, action });
  }
}
