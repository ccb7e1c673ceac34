import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { copiesIn, decodeManifest, encodeManifest, spansOf } from '../../src/pool/model/manifest.ts';
import { property } from '../support/properties.js';

const anyRange = fc.record({ offset: fc.nat(12), size: fc.integer({ min: 1, max: 12 }) });
const anyParts = fc
  .array(fc.tuple(anyRange, fc.constantFrom('a', 'b', 'c')), { maxLength: 8 })
  .map((all) => all.map(([range, member], at) => ({ member, boot: 'boot', id: String(at), ...range })));

const bytesOf = ({ offset, size }) => Array.from({ length: size }, (_, at) => offset + at);
const membersAt = (byte, parts) => [
  ...new Set(parts.filter((part) => bytesOf(part).includes(byte)).map(({ member }) => member)),
];

property(
  t,
  'stretches say, for every byte, which members hold it',
  { cases: [anyRange, anyParts] },
  (range, parts) => {
    const stretches = spansOf(range, parts);
    assert.deepEqual(stretches.flatMap(bytesOf), bytesOf(range));
    for (const span of stretches) {
      for (const byte of bytesOf(span))
        assert.deepEqual(
          span.parts.map(({ member }) => member),
          membersAt(byte, parts),
        );
    }
    assert.equal(
      copiesIn(range, parts),
      Math.min(...bytesOf(range).map((byte) => membersAt(byte, parts).length)),
    );
  },
);

property(
  t,
  'a manifest reads back as it was written',
  { cases: [anyParts, fc.maxSafeNat(), fc.double({ min: 0, max: 1e6, noNaN: true })] },
  (parts, size, revision) => {
    const manifest = {
      revision,
      valueId: '18446744073709551615',
      size,
      copies: 2,
      requiresAllCopies: true,
      parts,
    };
    assert.deepEqual(decodeManifest(encodeManifest(manifest)), manifest);
  },
);
