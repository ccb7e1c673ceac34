import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { splitInline } from '../../../src/daemon/redis/resp/inline.ts';
import { RedisError } from '../../../src/daemon/redis/resp/replies.ts';
import { RequestSplitter } from '../../../src/daemon/redis/resp/requests.ts';
import { property } from '../../support/properties.js';
import { RESP } from '../../support/redis.js';

const latin1 = (bytes) => Buffer.from(bytes).toString('latin1');
const word = fc.oneof(
  fc.uint8Array({ maxLength: 40 }).map(latin1),
  fc.constantFrom('\r\n', '$1', '*2', '"', "'"),
);
const command = fc.array(word, { minLength: 1, maxLength: 5 });
const cuts = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });

const typed = (words) =>
  words.map((text) => `"${Buffer.from(text, 'latin1').toString('hex').replace(/../g, '\\x$&')}"`).join(' ');

/** Feeds the bytes in pieces of these sizes, and returns the commands, and the message of an error that ended them. */
function read(bytes, sizes, maxBytes = 1 << 20) {
  const splitter = new RequestSplitter(maxBytes);
  const commands = [];
  try {
    for (let at = 0, turn = 0; at < bytes.length; turn++) {
      splitter.push(bytes.subarray(at, (at += sizes[turn % sizes.length])));
      for (let words; (words = splitter.next());) commands.push(words.map(latin1));
    }
  } catch (error) {
    assert(error instanceof RedisError, error);
    return { commands, error: error.message };
  }
  return { commands, isMidway: splitter.buffered > 0 };
}

property(
  t,
  'commands come out whole, as arrays or typed, wherever the stream is cut',
  { cases: [fc.array(fc.tuple(command, fc.constantFrom('array', '\n', '\r\n'))), cuts] },
  (sent, sizes) => {
    const pieces = sent.map(([words, form]) =>
      form === 'array' ? RESP.encode(words) : Buffer.from(typed(words) + form),
    );
    assert.deepEqual(read(Buffer.concat(pieces), sizes), {
      commands: sent.map(([words]) => words),
      isMidway: false,
    });
  },
);

const scrap = fc.constantFrom(
  '*',
  '$',
  '\r\n',
  '\r',
  '\n',
  '-',
  '0',
  '1',
  '2',
  '99999999999',
  'a',
  ' ',
  '"',
  '\\',
);
property(
  t,
  'any bytes give commands or a protocol error, and the same ones however they are cut',
  { cases: [fc.array(scrap, { maxLength: 30 }), cuts], runs: 3000 },
  (scraps, sizes) => {
    const bytes = Buffer.from(scraps.join(''));
    assert.deepEqual(read(bytes, sizes), read(bytes, [Infinity]));
  },
);

t.test('a request past a limit is refused by its length, before its bytes come', async (t) => {
  const errorFor = (text) => read(Buffer.from(text), [Infinity], 100).error;
  t.match(errorFor('*2\r\n$3\r\nGET\r\n$96\r\n'), /a request may hold 100 B/);
  t.match(errorFor('*99999999\r\n'), /invalid multibulk length/);
  t.match(errorFor(`*1\r\n$${'9'.repeat(30)}`), /invalid bulk length/);
  t.match(errorFor('a'.repeat(101)), /too big inline request/);
  t.match(errorFor('*1\r\n$2\r\nabc\r\n'), /not as long as it said/);
});

t.test('typed commands are quoted as in redis-cli', async (t) => {
  const split = (line) => splitInline(Buffer.from(line))?.map(String);
  t.same(split(`  set\t"a b\\n" 'it\\'s \\n' k"ey"\r\n`), ['set', 'a b\n', "it's \\n", 'key']);
  t.same(split('set k ""\n'), ['set', 'k', '']);
  for (const line of ['get "a\n', "get 'a\n", 'get "a"b\n']) t.equal(split(line), undefined, line);
});
