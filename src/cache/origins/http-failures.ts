/** Says what went wrong with a request, and whether it is worth another try. */
import { STATUS_CODES } from 'node:http';
import { codeOf, MemCloudError, notFound, unavailable } from '../../base/errors.js';
import { KiB } from '../../base/units.js';
import { TransientError } from '../model/failures.js';
import type { OriginResponse } from './remote.js';
import type { RemoteSource } from './source.js';

const MAX_ERROR_BODY_BYTES = 4 * KiB;

const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const TIMEOUTS = /^(ETIMEDOUT|UND_ERR_(CONNECT|HEADERS|BODY)_TIMEOUT)$/;
const BREAKS =
  /^(ECONN\w+|EPIPE|EAI_AGAIN|E(HOST|NET)(UNREACH|DOWN)|UND_ERR_(SOCKET|RES_CONTENT_LENGTH_MISMATCH))$/;

export function headerOf({ headers }: OriginResponse, name: string): string | undefined {
  const value = headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}

/** The error includes only the cause's code, because the cause's message could quote the URL or a header. */
export function networkFailure({ shown }: RemoteSource, cause: unknown): MemCloudError {
  if (cause instanceof MemCloudError) return cause;
  const code = codeOf(cause) ?? 'a malformed response';
  const message = `The request for ${shown} failed (${code}). Check the URL, its server and the network.`;
  if (TIMEOUTS.test(code)) return new TransientError('TIMEOUT', message);
  return new (BREAKS.test(code) ? TransientError : MemCloudError)('UNAVAILABLE', message);
}

export async function statusFailure(
  { kind, shown }: RemoteSource,
  response: OriginResponse,
): Promise<MemCloudError> {
  const status = response.statusCode;
  const reason = (kind === 's3' ? await s3CodeIn(response) : undefined) ?? STATUS_CODES[status] ?? 'Unknown';
  const answered = `The server of ${shown} answered ${status} ${reason}.`;
  if (status === 404 || status === 410) return notFound(`${answered} Check the URL.`);
  if (status === 401 || status === 403) {
    const check =
      kind === 's3'
        ? "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the service's `env`"
        : "the URL's credentials";
    return new MemCloudError('UNAUTHORIZED', `${answered} Check ${check}.`);
  }
  if (!TRANSIENT_STATUSES.includes(status)) return unavailable(`${answered} Check the URL and its server.`);
  const failure = new TransientError('UNAVAILABLE', `${answered} Try again later.`);
  failure.retryAfterMs = retryAfterMs(headerOf(response, 'retry-after') ?? '');
  return failure;
}

/** The header is a number of seconds or a date. */
function retryAfterMs(header: string): number {
  return /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now() || 0;
}

/** Extracts S3's error code, such as NoSuchBucket. The rest of the body is dropped, as it can hold a session token. */
async function s3CodeIn({ body }: OriginResponse): Promise<string | undefined> {
  let text = '';
  try {
    for await (const chunk of body) if ((text += String(chunk)).length >= MAX_ERROR_BODY_BYTES) break;
  } catch {
    // The HTTP status is enough to report the failure.
  }
  return /<Code>(\w{1,64})<\/Code>/.exec(text)?.[1];
}
