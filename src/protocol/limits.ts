/** The limits that clients and the daemon must agree on. Every other limit stands beside the code that enforces it. */
import { KiB, MiB, SECOND } from '../base/units.js';

export const MAX_KEY_BYTES = 16 * KiB;
/** A value up to this size lives in its key's record. A larger one is cut into chunks of this size. */
export const CHUNK_BYTES = 256 * KiB;

export const MAX_MESSAGE_BYTES = 256 * MiB;

export const HTTP_KEEP_ALIVE_MS = 30 * SECOND;

/** What `memcli run` moves at a time. The library has the same number. */
export const PAGED_UNIT_BYTES = 1 * MiB;

/** Chunks that one stream has under way at each hop. */
export const STREAM_WINDOW_CHUNKS = 8;
export const DRAIN_POLL_MS = 50;

export const MAX_MEMBERS = 64;
export const MAX_NAME_LENGTH = 64;
