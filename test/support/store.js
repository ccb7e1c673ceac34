// A store on a clock and dice of its own, and the entries to put in it.
import { avalanche, keyRef } from '../../src/protocol/ref.ts';
import { Store } from '../../src/store/store.ts';

/** The one place where tests spell out an `Entry`. `name` is a key, or a `Ref`. */
export function entryOf(name, value, fields = {}) {
  return {
    ...(typeof name === 'string' ? keyRef(name) : name),
    value,
    stamp: 1,
    expiresAt: 0,
    kind: 'value',
    nonce: 0,
    copies: 1,
    requiresAllCopies: false,
    isSpare: false,
    mode: 'pinned',
    writer: 'self',
    ...fields,
  };
}

/** Its clock stands still until the test sets `nowMs`, and each look at `elapsed` takes `stepMs`. */
export function storeOf(limitBytes, allowances = {}) {
  const clock = {
    nowMs: 1000,
    elapsedMs: 0,
    stepMs: 0,
    now: () => clock.nowMs,
    elapsed: () => (clock.elapsedMs += clock.stepMs),
  };
  let rolls = 0;
  const store = new Store({
    limitBytes,
    allowanceOf: (writer) => allowances[writer] ?? Infinity,
    clock,
    random: () => avalanche(++rolls) / 2 ** 32,
  });
  return { store, clock, entries: store.entries, parts: store.parts, ledger: store.ledger };
}
