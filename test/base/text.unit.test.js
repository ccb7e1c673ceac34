import { equal, ok } from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decodeText, printable } from '../../src/base/text.ts';
import { property } from '../support/properties.js';

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};
const lines = fc.array(fc.string({ unit: 'grapheme' }));
const [mark, lineEnd] = [fc.constantFrom('', '\ufeff'), fc.constantFrom('\n', '\r\n', '\r')];

for (const [name, encode] of Object.entries(ENCODINGS)) {
  property(
    t,
    `${name} reads the same with any line ends, with or without its mark`,
    { cases: [lines, mark, lineEnd] },
    (rest, bom, end) => {
      equal(decodeText(encode(bom + ['#', ...rest].join(end))), ['#', ...rest].join('\n'));
    },
  );
}

t.test('a legacy code page is refused, not guessed', async (t) => {
  t.throws(() => decodeText(Buffer.from('name = "Büro"', 'latin1')), /save it as UTF-8/);
});

const anyText = fc.string({
  unit: fc.oneof(
    fc.string({ unit: 'binary', maxLength: 1 }),
    fc.nat(0xa0).map((code) => String.fromCharCode(code)),
  ),
});

property(
  t,
  'printable text has no control characters, and JSON keeps its meaning',
  { cases: [anyText] },
  (text) => {
    ok(!/\p{Cc}/u.test(printable(text)));
    equal(JSON.parse(printable(JSON.stringify(text))), text);
  },
);

t.test('ordinary text of any script is printed as it is', async (t) => {
  const text = 'Büro 桌面 שלום 👩‍💻 C:\\temp';
  t.equal(printable(text), text);
});
