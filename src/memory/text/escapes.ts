/** Removes escape sequences that touch a word in a tool's output, and would otherwise be read as part of it. */

/** Colour codes and the codes that redraw a line, both raw and as JSON escapes them. */
// eslint-disable-next-line no-control-regex
const COLOUR = /(?:\x1b|\\u001b)\[[\d;:]*[mKG]/g;
const STARTS_AS_JSON = /^\s*(?:\[\s*)?(?:\{\s*)?(?<=[[{]\s*)"/;

export function withoutColours(text: string): string {
  return text.replace(COLOUR, '');
}

/** Only in JSON is `\n` a line break. Elsewhere it may be part of `C:\new`. */
export function withoutEscapes(text: string): string {
  const plain = withoutColours(text);
  if (!STARTS_AS_JSON.test(plain.slice(0, 64))) return plain;
  return plain.replace(/\\(?:u([\da-f]{4})|.)/gi, (_, code?: string) =>
    code === undefined ? ' ' : String.fromCharCode(parseInt(code, 16)),
  );
}
