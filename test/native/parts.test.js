// The library's parser and tables, compiled on their own and compared with models.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import t from 'tap';
import { ROOT } from '../support/nodes.js';
import { property } from '../support/properties.js';
import { framed } from '../support/raw-client.js';
import { compile, inLab } from './support.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

inLab(t, 'the library', async (t, lab) => {
  const sources = ['wire', 'regions', 'sweeps'].map((name) => join(ROOT, `native/pager/${name}.c`));
  const program = await compile(lab, 'parts', ...sources);
  const answers = (lines) =>
    execFileSync(program, { input: `${lines.join('\n')}\n`, encoding: 'utf8' })
      .split('\n')
      .slice(0, -1);
  const parse = (...bodies) => answers(bodies.map((body) => `reply ${hex(framed(body))}`));

  const reply = fc.record({
    later: fc.jsonValue({ maxDepth: 3 }),
    res: fc.constantFrom('Loaded', 'Error'),
    msg: fc.string({ maxLength: 600, size: 'max' }),
    data: fc.uint8Array({ maxLength: 600, size: 'max' }),
    rid: fc.maxSafeNat(),
  });
  property(t, 'reads a reply, past fields that it does not know', { cases: [reply], runs: 60 }, (sent) => {
    const body = encode(sent);
    const expected = `${sent.rid} ${Number(sent.res === 'Error')} ${Math.min(sent.msg.length, 511)} ${hex(sent.data)}`;
    const [whole, ...cutShort] = parse(
      body,
      ...[1, 2, 3].map((part) => body.subarray(0, (body.length * part) >> 2)),
    );
    if (whole !== expected || cutShort.some((line) => line !== 'refused'))
      throw new Error(`${whole} ${cutShort}`);
  });

  const noise = fc.array(fc.uint8Array({ maxLength: 24 }), { minLength: 50, maxLength: 50 });
  property(t, 'never reads past the end of a message', { cases: [noise], runs: 40 }, (bodies) => {
    const lines = parse(...bodies.map((body) => Buffer.of(0x82, 0xa1, 0x78, ...body)));
    if (lines.length !== bodies.length) throw new Error('It did not answer all.');
  });

  const change = fc.tuple(
    fc.constantFrom('add', 'extend', 'cut'),
    fc.nat(40),
    fc.integer({ min: 1, max: 20 }),
  );
  property(
    t,
    'keeps regions as a map of every address would',
    { cases: [fc.array(change, { minLength: 1, size: 'medium' })], runs: 40 },
    (changes) => {
      const owners = Array(61).fill(0);
      const lines = answers(changes.map(([how, start, length]) => `${how} ${start} ${start + length}`));
      changes.forEach(([how, start, length], step) => {
        // What is left above a change is a region of its own.
        for (let at = start + length, split = owners[at]; split && owners[at] === split; at++)
          owners[at] = -step - 1;
        owners.fill(
          how === 'cut' ? 0 : (how === 'extend' && owners[start - 1]) || step + 1,
          start,
          start + length,
        );
        const edges = owners.map(
          (owner, at) =>
            `${owner && owner !== owners[at - 1] ? ` ${at}-` : ''}${owner && owner !== owners[at + 1] ? at + 1 : ''}`,
        );
        const expected = owners.filter(Boolean).length + edges.join('');
        if (lines[step] !== expected) throw new Error(`Step ${step} gave ${lines[step]}, not ${expected}.`);
      });
    },
  );

  t.test('reads ever further ahead of each sweep, and not ahead of random faults', async (t) => {
    const ahead = (...pages) => answers(pages.map((page) => `fault ${page}`)).map(Number);
    t.strictSame(ahead(100, 101, 102, 104, 108, 116, 132), [0, 0, 1, 3, 7, 15, 16]);
    t.strictSame(ahead(100, 900, 101, 899, 102, 898, 103, 896), [0, 0, 0, 0, 1, -1, 3, -3]);
    t.strictSame(ahead(500, 130, 131, 870, 260, 499), [0, 0, 0, 0, 0, 0]);
  });
});
