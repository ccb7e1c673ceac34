/** The metadata of a file, while it is being received and once it is cached. */
import { createHash } from 'node:crypto';
import * as z from 'zod';
import { KiB } from '../../base/units.js';
import type { Lease } from './contract.js';

/** A validator, such as an ETag, that is longer than this is not stored. */
export const MAX_VALIDATOR_LENGTH = 1 * KiB;

export const digest = z.string().regex(/^[\da-f]{64}$/);

export function digestOf(data: string | Uint8Array): string {
  return createHash('sha256').update(data).digest('hex');
}

/** The metadata that is the same on every node that has a copy of the file. */
export const fileMetadata = z.object({
  size: z.int().nonnegative(),
  sha256: digest,
  /** What the origin uses to tell this version from others, such as an ETag. */
  validator: z.string().max(MAX_VALIDATOR_LENGTH).nullable(),
  /** When the file was downloaded from its origin, in milliseconds since 1970. */
  fetchedAt: z.int(),
  /** Whether the URL is specific to one machine, as `file://` and loopback URLs are. */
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

/** A file that is being received. If `size` and `sha256` are given, its contents are checked against them. */
export interface IncomingFile extends Omit<FileMetadata, 'size' | 'sha256'> {
  readonly size?: number;
  readonly sha256?: string;
  readonly chunks: AsyncIterable<Uint8Array>;
}

/** Reads an incoming file to its end, and stores it. */
export type Receiver = (incoming: IncomingFile) => Promise<EntryLease>;
