/** Parses a request's path and query. */
import { badRequest, messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseDuration } from '../../base/units.js';
import { lifetimeMs } from '../../protocol/fields.js';
import { parseMode, parseReplicas } from '../config/settings.js';
import type { Placement } from '../handlers/values.js';

const WRITE_PARAMETERS = ['mode', 'ttl', 'replicas', 'peer'];

/** This avoids `URL`, which would resolve a `..` in a key. */
export function splitTarget(target: string): { path: string; query: string | undefined } {
  const mark = target.indexOf('?');
  if (mark < 0) return { path: target, query: undefined };
  return { path: target.slice(0, mark), query: target.slice(mark + 1) };
}

/** Decodes part of a path to bytes, which need not be UTF-8. Node presents a path as Latin-1. */
export function percentDecode(text: string): Buffer {
  if (/%(?![\da-f]{2})/i.test(text)) throw badRequest(`${quote(text)} has a stray %. Write it as %25.`);
  const bytes = text.replace(/%(..)/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(bytes, 'latin1');
}

/** An unknown parameter is refused, not ignored: it may be a misspelt `ttl`, or the rest of a key with a `?`. */
export function checkQuery(query: string | undefined, known: readonly string[] = []): void {
  if (query === undefined) return;
  const names = query.split('&').map((pair) => pair.split('=')[0]?.toLowerCase() ?? '');
  const stray = names.find((name, at) => !known.includes(name) || names.indexOf(name) < at);
  if (stray === undefined) return;
  const allowed = known.length > 0 ? `It takes ${known.join(', ')}, each once.` : 'It takes none.';
  throw badRequest(
    `This request cannot use the parameter ${quote(stray)}. ${allowed} Write a ? in a key as %3F.`,
  );
}

/** The parameters are `memcli`'s write flags. */
export function parsePlacement(query: string | undefined): Placement {
  checkQuery(query, WRITE_PARAMETERS);
  const given = new Map([...new URLSearchParams(query)].map(([name, text]) => [name.toLowerCase(), text]));
  const parsed = <T>(name: string, parse: (text: string) => T): T | undefined => {
    const text = given.get(name);
    try {
      return text === undefined ? undefined : parse(text);
    } catch (error) {
      throw badRequest(`The parameter ${name}: ${messageOf(error)}`);
    }
  };
  return {
    durability: parsed('mode', parseMode),
    ttl_ms: parsed('ttl', (text) => lifetimeMs(parseDuration(text), 'ttl_ms')),
    replicas: parsed('replicas', parseReplicas),
    target: given.get('peer'),
  };
}
