import type { Agent } from 'undici';
import { ignore } from '../../base/async.js';
import { unavailable } from '../../base/errors.js';
import { MiB, SECOND } from '../../base/units.js';
import { headerOf, networkFailure } from './http-failures.js';
import type { HttpTarget, OriginResponse, Remote } from './remote.js';
import type { RemoteSource } from './source.js';

const ORIGIN_CONNECT_TIMEOUT_MS = 10 * SECOND;
/** How long an origin may send nothing, before its headers or within its body. */
const ORIGIN_SILENCE_MS = 30 * SECOND;
export const MAX_REDIRECTS = 10;

export interface OriginRequest {
  readonly method: 'GET' | 'PUT';
  readonly body?: Uint8Array;
  readonly signal: AbortSignal;
  headersFor(target: HttpTarget): Record<string, string>;
}

/** The redirect statuses that each method follows. 301, 302 and 303 would turn a PUT into a GET. */
const REDIRECTS = { GET: [301, 302, 303, 307, 308], PUT: [307, 308] };

/** Sends requests and follows their redirects. Credentials go only to the origin that they were given for. */
export class HttpClient {
  private agent: Promise<Agent> | undefined;

  /** `read` gets the final response and its address. Any part of the body that it leaves unread is discarded. */
  async request<T>(
    source: RemoteSource,
    request: OriginRequest,
    read: (response: OriginResponse, target: HttpTarget) => Promise<T>,
  ): Promise<T> {
    let remote = source.remote;
    let target: HttpTarget = remote;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const response = await this.send(remote, target, request).catch((error: unknown) => {
        throw networkFailure(source, error);
      });
      response.body.on('error', ignore); // Whoever reads it sees the error.
      try {
        const region = response.statusCode >= 300 && headerOf(response, 'x-amz-bucket-region');
        const moved = region ? remote.inRegion?.(region) : undefined;
        const location =
          REDIRECTS[request.method].includes(response.statusCode) && headerOf(response, 'location');
        if (moved) target = remote = moved;
        else if (location) target = redirected(source, target, location);
        else return await read(response, target);
      } finally {
        response.body.destroy();
      }
    }
    throw unavailable(`${source.shown} redirects more than ${MAX_REDIRECTS} times. Check the URL.`);
  }

  async close(): Promise<void> {
    await (await this.agent)?.destroy();
  }

  private async send(remote: Remote, target: HttpTarget, request: OriginRequest): Promise<OriginResponse> {
    const { origin, path } = target;
    const { method, body, signal } = request;
    const credentials = origin === remote.origin ? await remote.credentials(method, path, body) : {};
    const headers = { 'user-agent': 'memcloud', ...request.headersFor({ origin, path }), ...credentials };
    signal.throwIfAborted();
    const agent = await (this.agent ??= createAgent());
    return agent.request({ origin, path, method, headers, body, signal, highWaterMark: MiB });
  }
}

async function createAgent(): Promise<Agent> {
  const { default: undici } = await import('undici');
  return new undici.Agent({
    connect: { timeout: ORIGIN_CONNECT_TIMEOUT_MS },
    headersTimeout: ORIGIN_SILENCE_MS,
    bodyTimeout: ORIGIN_SILENCE_MS,
  });
}

function redirected({ shown }: RemoteSource, from: HttpTarget, location: string): HttpTarget {
  const base = from.origin + from.path;
  const url = URL.canParse(location, base) ? new URL(location, base) : undefined;
  if (url && /^https?:$/.test(url.protocol)) return { origin: url.origin, path: url.pathname + url.search };
  throw unavailable(`${shown} redirects to something other than an HTTP URL. Check the URL.`);
}
