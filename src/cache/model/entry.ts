/** What the cache knows of a file: on its way in, and once it is whole. */
import { createHash } from 'node:crypto';
import * as z from 'zod';
import { KiB } from '../../base/units.js';
import type { Lease } from './contract.js';

/** A longer ETag is not kept. */
export const MAX_VALIDATOR_LENGTH = 1 * KiB;

export const digest = z.string().regex(/^[\da-f]{64}$/);

export function digestOf(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

/** What is the same of a file on every node that holds it. */
export const fileMetadata = z.object({
  size: z.int().nonnegative(),
  sha256: digest,
  /** What the origin can tell this version from others by. */
  validator: z.string().max(MAX_VALIDATOR_LENGTH).nullable(),
  /** When it left the origin, in milliseconds since 1970. */
  fetchedAt: z.int(),
  /** Its URL means something else on another machine. */
  isLocal: z.boolean(),
});
export type FileMetadata = z.infer<typeof fileMetadata>;

export interface CacheEntry extends Readonly<FileMetadata> {
  readonly key: string;
  /** A name that is never used twice, so that a path always means the same bytes. */
  readonly file: string;
}

export interface EntryLease extends Lease {
  readonly entry: CacheEntry;
}

/** A file on its way in. It must turn out to have the `size` and `sha256` that are given. */
export interface IncomingFile extends Omit<FileMetadata, 'size' | 'sha256'> {
  readonly size?: number;
  readonly sha256?: string;
  readonly chunks: AsyncIterable<Uint8Array>;
}

/** Reads an incoming file to its end, and keeps it. */
export type Receiver = (incoming: IncomingFile) => Promise<EntryLease>;
