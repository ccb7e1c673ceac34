import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { compileGlob } from '../../src/pool/model/glob.ts';
import { property } from '../support/properties.js';

const matches = (pattern, key) => compileGlob(pattern)(Buffer.from(key));

/** Pieces of a glob, each with the regular expression that means the same. */
const PIECES = {
  a: 'a',
  b: 'b',
  '-': '-',
  '*': '.*',
  '?': '.',
  '\\*': '\\*',
  '\\a': 'a',
  '[ab]': '[ab]',
  '[^a]': '[^a]',
  '[a-c]': '[a-c]',
  '[c-b]': '[b-c]',
  '[*\\]]': '[*\\]]',
};

const anyPattern = fc.array(fc.oneof(fc.constant('*'), fc.constantFrom(...Object.keys(PIECES))), {
  maxLength: 6,
});
const anyKey = fc.string({ unit: fc.constantFrom(...'aabbc*]-\n'), maxLength: 7 });

property(
  t,
  'a glob matches the keys that its regular expression does',
  { cases: [anyPattern, fc.array(anyKey, { minLength: 20 })], runs: 1000 },
  (pieces, keys) => {
    const reference = new RegExp(`^${pieces.map((piece) => PIECES[piece]).join('')}$`, 's');
    for (const key of keys) assert.equal(matches(pieces.join(''), key), reference.test(key), key);
  },
);

t.test('a pattern that ends too early means what it has said so far', async (t) => {
  t.equal(matches('a\\', 'a\\'), true);
  t.equal(matches('[ab', 'b'), true);
  t.equal(matches('[ab', '[ab'), false);
  t.equal(matches('[', '['), false);
});

t.test('? stands for a byte, not a character', async (t) => {
  t.equal(matches('caf?', 'café'), false);
  t.equal(matches('caf??', 'café'), true);
  t.equal(matches('*é', 'café'), true);
});

t.test('a pattern that would keep a backtracking matcher busy for ever gets an answer', async (t) => {
  t.equal(matches(`${'a*'.repeat(100)}b`, 'a'.repeat(10_000)), false);
});
