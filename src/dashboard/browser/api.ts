import { errorFromWire, MemCloudError } from '../../base/errors.js';
import { formatDuration, SECOND } from '../../base/units.js';
import type { CommandName, ReplyOf, RequestOf } from '../../protocol/commands.js';
import type { Replies } from '../../protocol/replies.js';

const PAGE_REQUEST_TIMEOUT_MS = 30 * SECOND;

/** The HTTP API of the node that served the page. Every failure is a MemCloudError. */
export class Api {
  constructor(private readonly token: string) {}

  call<C extends CommandName>(
    command: C,
    fields: Omit<RequestOf<C>, 'cmd'>,
    signal?: AbortSignal,
  ): Promise<ReplyOf<C>> {
    const headers = { 'Content-Type': 'application/json' };
    const request = { method: 'POST', headers, body: JSON.stringify(fields), signal };
    return this.send(`/api/${command}`, request, (response) => response.json() as Promise<ReplyOf<C>>);
  }

  /** Reads the start of a value. It uses the ID, because not every key can be written in a URL. */
  async head(id: string, length: number, signal?: AbortSignal): Promise<Uint8Array> {
    if (length === 0) return new Uint8Array();
    const request = { headers: { Range: `bytes=0-${length - 1}` }, signal };
    const path = `/blocks/${encodeURIComponent(id)}`;
    return new Uint8Array(await this.send(path, request, (response) => response.arrayBuffer()));
  }

  private async send<T>(
    path: string,
    { headers, signal, ...request }: Omit<RequestInit, 'headers'> & { headers: Record<string, string> },
    read: (response: Response) => Promise<T>,
  ): Promise<T> {
    const deadline = AbortSignal.timeout(PAGE_REQUEST_TIMEOUT_MS);
    try {
      const response = await fetch(path, {
        ...request,
        // Encoding leaves a real token as it is, and keeps a mangled one from being an invalid header.
        headers: { ...headers, Authorization: `Bearer ${encodeURIComponent(this.token)}` },
        signal: AbortSignal.any(signal ? [signal, deadline] : [deadline]),
        cache: 'no-store',
      });
      if (response.ok) return await read(response);
      const { code, msg } = (await response.json()) as Replies['Error'];
      throw errorFromWire(code, msg);
    } catch (cause) {
      if (cause instanceof MemCloudError) throw cause;
      if (!deadline.aborted) throw new MemCloudError('NOT_RUNNING', 'The node cannot be reached.', { cause });
      throw new MemCloudError(
        'TIMEOUT',
        `The node gave no answer in ${formatDuration(PAGE_REQUEST_TIMEOUT_MS)}.`,
      );
    }
  }
}
