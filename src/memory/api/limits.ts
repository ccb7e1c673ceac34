import { KiB, MiB } from '../../base/units.js';

/** gRPC clients take messages of up to 4 MiB unless told otherwise. This bounds an event, and the events of a reply. */
export const MAX_EVENT_BYTES = 4 * MiB - 64 * KiB;
/** This limits session IDs too. */
export const MAX_EVENT_ID_BYTES = 1 * KiB;
/** Late in the year 9999, in every time zone. */
export const MAX_TIMESTAMP_MS = 253_402_128_000_000;
export const MAX_EVENTS_PER_BATCH = 500;
export const MAX_NODES_PER_PAGE = 100;
/** How many events may be asked for on each side of a grip. */
export const MAX_CONTEXT_EVENTS = 1000;
export const MAX_QUERY_LENGTH = 16 * KiB;
export const MAX_SEARCH_HITS = 100;
/** The largest file or download that the knowledge base takes. */
export const MAX_RESOURCE_BYTES = 32 * MiB;
