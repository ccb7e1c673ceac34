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

const call = z.discriminatedUnion('method', [
  z.object({
    method: z.literal('cache.ask'),
    args: subject.extend({
      version: copy.shape.validator,
      /** What the caller means to download if nobody has it. Null if it will do without. */
      topic: digest.nullable(),
    }),
  }),
  z.object({
    method: z.literal('cache.read'),
    args: subject.extend({
      sha256: digest,
      offset: z.int().nonnegative(),
      length: z.int().min(1).max(CHUNK_BYTES),
    }),
  }),
  z.object({
    method: z.literal('cache.forget'),
    /** `except` is the hash of the version that is current, if that is known. */
    args: subject.extend({ except: digest.nullable() }),
  }),
]);

type Call = z.infer<typeof call>;
export type Method = Call['method'];
export type Args<M extends Method> = Extract<Call, { method: M }>['args'];

/** The answer to `cache.ask`. `later` comes from a node that is getting the file. */
export const reply = z.union([copy, z.enum(['none', 'later'])]);
export type Reply = z.infer<typeof reply>;

export function parseCall(method: string, args: unknown): Call {
  const parsed = call.safeParse({ method, args });
  if (parsed.success) return parsed.data;
  const field = parsed.error.issues[0]?.path.join('.') ?? '';
  throw badRequest(
    `The call ${quote(method)} has no valid ${quote(field)}. Run the same MemCloud on every member.`,
  );
}
