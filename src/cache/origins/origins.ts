import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../base/units.js';
import type { EntryLease, Receiver } from '../model/entry.js';
import { TransientError } from '../model/failures.js';
import { readFileOrigin } from './file-origin.js';
import { bodyOf } from './http-body.js';
import { HttpClient, type OriginRequest } from './http-client.js';
import { statusFailure } from './http-failures.js';
import { isLoopback } from './machine.js';
import type { CacheSource, RemoteSource } from './source.js';
import { conditionFor, validatorOf } from './validators.js';

export const ORIGIN_ATTEMPTS = 4;
/** The longest pause before the first retry. It doubles for each later one. */
const ORIGIN_RETRY_MS = 200;
const MAX_RETRY_AFTER_MS = 10 * SECOND;

/** The HTTP statuses whose response carries a complete file. */
const WHOLE = [200, 203, 204];

interface OriginDownload {
  readonly source: CacheSource;
  readonly signal: AbortSignal;
}

export interface CachedVersion {
  readonly validator: string | null;
  /** Called in place of a download when the origin replies that the file has not changed. */
  confirm(): Promise<EntryLease>;
}

/** Downloads from and uploads to origins (HTTP servers, S3 and local files), and retries transient failures. */
export class Origins {
  private readonly http = new HttpClient();

  /** Each attempt calls `receive` again. */
  download(
    { source, signal }: OriginDownload,
    receive: Receiver,
    known?: CachedVersion,
  ): Promise<EntryLease> {
    if (source.kind === 'file') return withRetries(signal, async () => receive(await readFileOrigin(source)));
    const validator = known?.validator ?? null;
    const headersFor: OriginRequest['headersFor'] = (target) => ({
      'accept-encoding': 'identity',
      ...conditionFor(target, validator),
    });
    return withRetries(signal, () =>
      this.http.request(source, { method: 'GET', signal, headersFor }, async (response, target) => {
        if (response.statusCode === 304 && known && validator) return known.confirm();
        if (!WHOLE.includes(response.statusCode)) throw await statusFailure(source, response);
        return receive({
          ...bodyOf(source, response),
          validator: validatorOf(response, target),
          fetchedAt: Date.now(),
          isLocal: source.isLocal || isLoopback(target.origin),
        });
      }),
    );
  }

  upload(source: RemoteSource, body: Uint8Array, signal: AbortSignal): Promise<void> {
    const headersFor: OriginRequest['headersFor'] = () => ({ 'content-type': 'application/octet-stream' });
    return withRetries(signal, () =>
      this.http.request(source, { method: 'PUT', body, signal, headersFor }, async (response) => {
        if (response.statusCode >= 300) throw await statusFailure(source, response);
      }),
    );
  }

  close(): Promise<void> {
    return this.http.close();
  }
}

async function withRetries<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof TransientError) || attempts === ORIGIN_ATTEMPTS) throw error;
      const backoffMs = ORIGIN_RETRY_MS * 2 ** (attempts - 1) * (0.5 + Math.random() / 2);
      const pauseMs = Math.max(backoffMs, Math.min(error.retryAfterMs, MAX_RETRY_AFTER_MS));
      await sleep(pauseMs, undefined, { signal });
    }
  }
}
