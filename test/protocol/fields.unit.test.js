import { deepStrictEqual, equal } from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { COMMANDS, parseRequest } from '../../src/protocol/commands.ts';
import { formatId, idRef, keyRef, partitionOf } from '../../src/protocol/ref.ts';
import { property } from '../support/properties.js';

t.test(
  "a key's ID and partition never change: users keep the one, and members agree on the other",
  async (t) => {
    const pinned = [
      ['', '8406054939076969334', 466],
      ['a', '7334685889295351921', 407],
      ['\u0000', '4866857517070968608', 270],
      ['abcd', '7330553465779528684', 406],
      ['abcde', '299725451243493618', 16],
      ['user:1000', '1253315486266648198', 69],
      ['ключ 🔑', '16036919601719182790', 890],
    ];
    for (const [key, id, partition] of pinned) {
      t.strictSame([formatId(keyRef(key)), partitionOf(keyRef(key))], [id, partition], JSON.stringify(key));
    }
  },
);

const ids = fc.bigInt(0n, 2n ** 64n - 1n);

property(t, 'every 64-bit ID is kept exactly, as text or as an integer', { cases: [ids] }, (id) => {
  for (const sent of [id, `${id}`]) equal(formatId(parseRequest({ cmd: 'Load', id: sent }).args.id), `${id}`);
});

t.test('what is not a 64-bit decimal number is no ID', async (t) => {
  for (const text of ['', '-1', '1.0', '1e3', '0x1', ' 1', '18446744073709551616']) {
    t.throws(() => idRef(text), /is not a block ID/, text);
  }
});

property(
  t,
  'a key is the same as text and as its UTF-8 bytes',
  { cases: [fc.string({ unit: 'binary' })] },
  (key) => {
    deepStrictEqual(parseRequest({ cmd: 'Get', key }), parseRequest({ cmd: 'Get', key: Buffer.from(key) }));
  },
);

const fields = Object.entries(COMMANDS).flatMap(([, command]) => Object.entries(command.fields));
const anyValue = fc.anything({
  withBigInt: true,
  withTypedArray: true,
  withNullPrototype: true,
  maxDepth: 1,
});

property(
  t,
  'a field takes any value or refuses it as a bad request',
  { cases: [anyValue], runs: 300 },
  (value) => {
    for (const [name, field] of fields) {
      try {
        field(value, name);
      } catch (error) {
        equal(error.code, 'BAD_REQUEST');
      }
    }
  },
);

t.test('an optional field may be absent or nil, and an unknown one is ignored', async (t) => {
  const set = { cmd: 'Set', key: 'k', data: 'v' };
  t.strictSame(parseRequest({ ...set, target: null, durability: null, later: 1 }), parseRequest(set));
});
