/** The limits on local clients that the dialects share. */
import { GiB, KiB, MiB, SECOND } from '../../base/units.js';

export const MAX_CLIENTS = 1024;
/** Requests that have arrived in part, over all connections. */
export const MAX_PARTIAL_REQUEST_BYTES = 1 * GiB;
/** A connection that passes this limit or one of the next two is not read until it catches up. */
export const MAX_REQUESTS_IN_FLIGHT = 64;
export const MAX_REQUEST_BYTES_IN_FLIGHT = 2 * MiB;
export const MAX_UNSENT_REPLY_BYTES = 1 * MiB;
/** Requests that wait for a handler or a deploy. They do not count against the three limits above. */
export const MAX_LONG_REQUESTS = 65_536;
export const MAX_BYTES_BEFORE_AUTH = 4 * KiB;
export const AUTH_TIMEOUT_MS = 10 * SECOND;
/** How long a connection that is being closed may go on sending, so that it can read why. */
export const LINGER_MS = 2 * SECOND;
