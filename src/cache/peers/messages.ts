/** The calls between caches. None carries a URL or a path, so a peer cannot make a node fetch or read one. */
import * as z from 'zod';
import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { SECOND } from '../../base/units.js';
import { CHUNK_BYTES } from '../../protocol/limits.js';
import { parseServiceName } from '../../protocol/services.js';
import { digest, fileMetadata } from '../model/entry.js';

/** How long a node that is downloading a file delays its reply to `cache.ask` before it replies `later`. */
export const ASK_HOLD_MS = 2 * SECOND;

/** Which file a call is about, and the machine that its caller is on. */
const fileRef = z.object({ service: z.string().transform(parseServiceName), key: digest, machine: digest });
export type FileRef = z.infer<typeof fileRef>;

/** The arguments of each call. On the wire, the calls travel inside memrun's `cache` call. */
const CACHE_CALLS = {
  'cache.ask': fileRef.extend({
    version: fileMetadata.shape.validator,
    /** The ID of the download that the caller will start if no peer has the file, or null if it will start none. */
    topic: digest.nullable(),
  }),
  'cache.read': fileRef.extend({
    sha256: digest,
    offset: z.int().nonnegative(),
    length: z.int().min(1).max(CHUNK_BYTES),
  }),
  /** Invalidates the file, unless its hash is `except`, the hash of the current version where that is known. */
  'cache.forget': fileRef.extend({ except: digest.nullable() }),
};

export type CacheMethod = keyof typeof CACHE_CALLS;
export type CacheArgs<M extends CacheMethod> = z.infer<(typeof CACHE_CALLS)[M]>;

/** The reply to `cache.ask`. `later` means that the peer is fetching the file, and should be asked again. */
export const askReply = z.union([fileMetadata, z.enum(['none', 'later'])]);
export type AskReply = z.infer<typeof askReply>;

export function parseArgs<M extends CacheMethod>(method: M, args: unknown): CacheArgs<M> {
  const parsed = CACHE_CALLS[method].safeParse(args);
  if (parsed.success) return parsed.data as CacheArgs<M>;
  throw badRequest(
    `The call ${quote(method)} has no valid ${quote(parsed.error.issues[0]?.path.join('.') ?? '')}. Run the same MemCloud on every member.`,
  );
}
