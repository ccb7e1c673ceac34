import { orUndefined } from '../../../base/errors.js';
import { parseServiceName } from '../../../protocol/services.js';

/** A comment, a string, a word, or any other sign. A comment or string that is never closed still matches. */
const TOKEN =
  /\/\/.*|\/\*[^]*?(?:\*\/|$)|'(?:\\.|[^'\\\n])*'?|"(?:\\.|[^"\\\n])*"?|`(?:\\.|[^`\\])*`?|[\w$]+|\S/g;
const STRING = /^(['"`])(.*)\1$/;

/**
 * The name in a source's `new MemoryService({ name: '…' })`, found without parsing, since it is wanted most when
 * the source does not parse. In any doubt there is none: a wrong guess would mark another service FAILED.
 */
export function likelyName(source: string): string | undefined {
  const tokens = (source.match(TOKEN) ?? []).filter((token) => !/^\/[/*]/.test(token));
  const [start, another] = tokens.flatMap((token, at) =>
    token === 'MemoryService' && tokens[at + 1] === '(' ? [at + 2] : [],
  );
  if (start === undefined || another !== undefined || tokens[start] !== '{') return undefined;
  for (let at = start + 1, depth = 1; at < tokens.length && depth > 0; at++) {
    const [token = '', colon, value = '', next = '}'] = tokens.slice(at, at + 4);
    if (/^[{[(]$/.test(token)) depth++;
    else if (/^[}\])]$/.test(token)) depth--;
    else if (depth === 1 && token.replace(STRING, '$2') === 'name' && colon === ':') {
      const isWholeValue = STRING.test(value) && /^[,})\w]/.test(next);
      return isWholeValue ? orUndefined(() => parseServiceName(value.slice(1, -1))) : undefined;
    }
  }
  return undefined;
}
