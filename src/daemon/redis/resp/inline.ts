/** Splits a typed command into words, with the quoting that redis-cli takes. */

/** A word may begin bare and go on in quotes. A closing quote must end it. */
const WORD = /([^ \t\r\n"']*)(?:"((?:\\[^]|[^\\"])*)"|'((?:\\'|\\(?!')|[^\\'])*)')?(?:[ \t\r\n]+|$)/y;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

function unescape(text: string): string {
  return text.replace(/\\(?:x([\da-fA-F]{2})|([^]))/g, (_, hex: string | undefined, char: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[char] ?? char),
  );
}

/** Undefined if a quote is left open. */
export function splitInline(line: Buffer): Buffer[] | undefined {
  const text = line.toString('latin1').replace(/^[ \t\r\n]+/, '');
  const words: Buffer[] = [];
  for (WORD.lastIndex = 0; WORD.lastIndex < text.length;) {
    const match = WORD.exec(text);
    if (!match) return undefined;
    const [, bare = '', doubleQuoted = '', singleQuoted = ''] = match;
    words.push(Buffer.from(bare + unescape(doubleQuoted) + singleQuoted.replaceAll("\\'", "'"), 'latin1'));
  }
  return words;
}
