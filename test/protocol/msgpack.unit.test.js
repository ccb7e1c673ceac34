import { deepStrictEqual, equal, throws } from 'node:assert/strict';
import * as reference from '@msgpack/msgpack';
import fc from 'fast-check';
import t from 'tap';
import { checkPlain, decode, encode, withWholeIntegers } from '../../src/protocol/msgpack.ts';
import { property } from '../support/properties.js';

const pack = (value) => Buffer.from(reference.encode(value, { useBigInt64: true }));
const length = fc.constantFrom(0, 15, 16, 31, 32, 255, 256, 65_536);

const { plain } = fc.letrec((tie) => ({
  plain: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(
      fc.constant(null),
      fc.boolean(),
      fc.integer(),
      fc.double(),
      fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
    ),
    length.chain((count) => fc.constantFrom('x'.repeat(count), new Uint8Array(count).fill(0xc7))),
    fc.array(tie('plain'), { maxLength: 18, size: 'max' }),
    fc.dictionary(fc.string(), tie('plain'), { maxKeys: 18, size: 'max' }),
  ),
}));

function countValues(value) {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return 1;
  const inside = Array.isArray(value) ? value : Object.entries(value).flat();
  return inside.reduce((sum, item) => sum + countValues(item), 1);
}

property(t, 'a plain message passes with exactly as many values as it has', { cases: [plain] }, (value) => {
  checkPlain(pack(value), countValues(value));
  throws(() => checkPlain(pack(value), countValues(value) - 1), /values at most/);
});

property(t, 'a message that is cut short is refused', { cases: [plain, fc.nat()] }, (value, cut) => {
  const bytes = pack(value);
  throws(() => checkPlain(bytes.subarray(0, cut % bytes.length), Infinity), /ends too early/);
});

property(
  t,
  'an extension is found after any plain value',
  { cases: [plain, fc.integer({ min: 1, max: 127 }), length] },
  (value, type, size) => {
    const bytes = pack([value, new reference.ExtData(type, new Uint8Array(size))]);
    throws(() => checkPlain(bytes, Infinity), /extension/);
  },
);

property(
  t,
  'any bytes are either decoded or a bad request',
  { cases: [fc.uint8Array()], runs: 2000 },
  (bytes) => {
    try {
      checkPlain(Buffer.from(bytes), 1024);
      decode(bytes);
    } catch (error) {
      equal(error.code, 'BAD_REQUEST');
    }
  },
);

property(t, 'every whole number travels as an integer', { cases: [fc.maxSafeInteger()] }, (number) => {
  const bytes = Buffer.from(encode(withWholeIntegers({ list: [number] })));
  const [sent] = reference.decode(bytes, { useBigInt64: true }).list;
  equal(sent, number >= 2 ** 32 || number < -(2 ** 31) ? BigInt(number) : number);
  deepStrictEqual(decode(bytes), { list: [number] });
});
