/** The limits that clients and the daemon must agree on. Every other limit stands beside the code that enforces it. */
import { KiB, MiB, SECOND } from '../base/units.js';

export const MAX_KEY_BYTES = 16 * KiB;
/** A value up to this size lives in its key's record. A larger one is cut into chunks of this size. */
export const CHUNK_BYTES = 256 * KiB;

/** The largest request or reply. A larger value must be streamed. */
export const MAX_MESSAGE_BYTES = 256 * MiB;

/** The most keys in one `Touch` request. */
export const MAX_TOUCHED_KEYS = 256;

/** How long the HTTP API and its clients keep an idle connection open. */
export const HTTP_KEEP_ALIVE_MS = 30 * SECOND;

/** The size of the pages that `memcli run` moves to the pool. It must match native/pager/bounds.h. */
export const PAGED_UNIT_BYTES = 1 * MiB;
/** The most pages in the memory that a paged process shares with its node. */
export const MAX_WINDOW_SLOTS = 16;

/** The most chunks of one stream that are in flight between a client and its node, or between two members. */
export const STREAM_WINDOW_CHUNKS = 8;
export const DRAIN_POLL_MS = 50;

/** The most members in a pool. */
export const MAX_MEMBERS = 64;
/** The longest name of a member, in characters. */
export const MAX_NAME_LENGTH = 64;
