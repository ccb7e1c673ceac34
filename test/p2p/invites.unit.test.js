import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { Identity } from '../../src/p2p/membership/identity.js';
import { formatToken, Invites, parseToken, sealProof } from '../../src/p2p/pairing/invites.js';

const [host, joiner, other] = [1, 2, 3].map((byte) => new Identity(Buffer.alloc(32, byte)).id);
const holds = (t, ...property) => t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: 1 }));

const invitation = fc.record(
  {
    host: fc.constant(host),
    secret: fc.uint8Array({ minLength: 32, maxLength: 32 }).map(Buffer.from),
    addresses: fc.array(
      fc.nat(255).map((n) => `10.0.0.${n}:8080`),
      { minLength: 1, maxLength: 16 },
    ),
  },
  { noNullPrototype: true },
);

t.test('a token survives wrapping, indenting and quoting', async (t) => {
  holds(
    t,
    invitation,
    fc.integer({ min: 1, max: 80 }),
    fc.constantFrom('\n', '\r\n  ', ' '),
    (made, width, gap) => {
      const wrapped = formatToken(made)
        .match(new RegExp(`.{1,${width}}`, 'g'))
        .join(gap);
      return isDeepStrictEqual(parseToken(` "${wrapped}"\n`), made);
    },
  );
});

t.test('a token that lost a piece is refused', async (t) => {
  holds(t, invitation, fc.nat(), fc.integer({ min: 1, max: 40 }), (made, position, length) => {
    const token = formatToken(made);
    const at = position % token.length;
    try {
      return !parseToken(token.slice(0, at) + token.slice(at + length));
    } catch (error) {
      return error.code === 'BAD_REQUEST';
    }
  });
});

t.test('a proof is good for the device that sealed it, until the invite expires', async (t) => {
  let nowMs = 0;
  const invites = new Invites(host, () => nowMs);
  const proof = sealProof(parseToken(invites.create(1, 1000, ['10.0.0.1:1'])), joiner);
  t.ok(invites.find(proof, joiner));
  t.notOk(invites.find(proof, other));
  t.notOk(invites.find('', joiner));
  nowMs = 1000;
  t.notOk(invites.find(proof, joiner));
});
