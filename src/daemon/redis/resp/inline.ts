/** Splits an inline command into words, with the quoting rules of redis-cli. */

/** A word may start unquoted and continue in quotes. A closing quote must end the word. */
const WORD = /([^ \t\r\n"']*)(?:"((?:\\[^]|[^\\"])*)"|'((?:\\'|\\(?!')|[^\\'])*)')?(?:[ \t\r\n]+|$)/y;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

function unescape(text: string): string {
  return text.replace(/\\(?:x([\da-fA-F]{2})|([^]))/g, (_, hex: string | undefined, char: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (ESCAPES[char] ?? char),
  );
}

/** Returns undefined if the quotes are unbalanced. */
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
