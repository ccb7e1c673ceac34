/** What caches say to each other. No message has a URL or a path, so none can make a node fetch or read one. */
import * as z from 'zod';
import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { parseServiceName } from '../../protocol/services.js';
import { copy, digest } from '../model/entry.js';

/** How long a node that is getting a file holds a neighbour's question about it, before it says to ask again. */
export const QUESTION_HOLD_MS = 2 * SECOND;

/** Which file a call is about, and the machine that its caller is on. */
const subject = z.object({ service: z.string().transform(parseServiceName), key: digest, machine: digest });
export type Subject = z.infer<typeof subject>;

/** The arguments of each call. On the wire, the calls travel inside memrun's `cache` call. */
const CACHE_CALLS = {
  'cache.ask': subject.extend({
    version: copy.shape.validator,
    /** What the caller means to download if nobody has it. Null if it will do without. */
    topic: digest.nullable(),
  }),
  'cache.read': subject.extend({
    sha256: digest,
    offset: z.int().nonnegative(),
    length: z.int().min(1).max(CHUNK_BYTES),
  }),
  /** `except` is the hash of the version that is current, if that is known. */
  'cache.forget': subject.extend({ except: digest.nullable() }),
};

export type Method = keyof typeof CACHE_CALLS;
export type Args<M extends Method> = z.infer<(typeof CACHE_CALLS)[M]>;

/** The answer to `cache.ask`. `later` comes from a node that is getting the file. */
export const reply = z.union([copy, z.enum(['none', 'later'])]);
export type Reply = z.infer<typeof reply>;

export function parseArgs<M extends Method>(method: M, args: unknown): Args<M> {
  const parsed = CACHE_CALLS[method].safeParse(args);
  if (parsed.success) return parsed.data as Args<M>;
  throw badRequest(
    `The call ${quote(method)} has no valid ${quote(parsed.error.issues[0]?.path.join('.') ?? '')}.`,
  );
}
