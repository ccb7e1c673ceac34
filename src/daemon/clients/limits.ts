import { GiB, KiB, MiB, SECOND } from '../../base/units.js';

/** The most connections that one listener accepts at a time. */
export const MAX_CLIENTS = 1024;
/** The most bytes of partly received requests, over all connections. */
export const MAX_PARTIAL_REQUEST_BYTES = 1 * GiB;
/** A connection that passes this limit or one of the next two is not read until it catches up. */
export const MAX_REQUESTS_IN_FLIGHT = 64;
export const MAX_REQUEST_BYTES_IN_FLIGHT = 2 * MiB;
export const MAX_UNSENT_REPLY_BYTES = 1 * MiB;
/** The most `long` requests, such as invokes, on one connection. They do not count against the three limits above. */
export const MAX_LONG_REQUESTS = 65_536;
/** The largest message from a client that has not authenticated, and how long it has to do so. */
export const MAX_BYTES_BEFORE_AUTH = 4 * KiB;
export const AUTH_TIMEOUT_MS = 10 * SECOND;
/** How long the daemon keeps reading from a connection that it is closing, so that the client gets the error. */
export const LINGER_MS = 2 * SECOND;
