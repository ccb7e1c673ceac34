import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { MemCloudError } from '../../base/errors.js';
import { toJsonText } from '../../protocol/json.js';
import type { Reply } from '../../protocol/replies.js';
import { HTTP_STATUS } from '../../protocol/web.js';
import { ClientState } from '../clients/client-state.js';
import { isOverBudget, type SharedState } from '../clients/connection.js';
import { LINGER_MS } from '../clients/limits.js';
import type { Handlers } from '../handlers/handler.js';
import { HttpError } from './errors.js';

export const JSON_TYPE = 'application/json';
export const BYTES_TYPE = 'application/octet-stream';

/** These headers stop a browser from running anything in a reply, caching it, or exposing it to another site. */
const GUARD_HEADERS = {
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'; sandbox",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

/** One HTTP request and its response. The handlers see it as a client, whose streams and reads close with it. */
export class HttpExchange {
  readonly client = new ClientState(false);
  private heldBytes = 0;

  constructor(
    readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly shared: SharedState,
    readonly handlers: Handlers,
  ) {
    response.once('close', () => this.client.close());
    // Time out only while waiting for the client. The node's own waits have their own limits.
    response.on('timeout', () => {
      if (this.isBodyDue || response.headersSent) response.destroy();
    });
  }

  /** The body's size, or undefined for a chunked body. */
  get declaredBytes(): number | undefined {
    const { headers } = this.request;
    return headers['transfer-encoding'] === undefined ? Number(headers['content-length'] ?? 0) : undefined;
  }

  /** Sends `100 Continue` only now, so that a client whose request is rejected earlier never sends its body. */
  body(): AsyncIterable<Buffer> {
    if (this.request.headers.expect !== undefined) this.response.writeContinue();
    return this.request.iterator({ destroyOnReturn: false });
  }

  /** Reads the whole body. Until it is complete, it counts against MAX_PARTIAL_REQUEST_BYTES. */
  async wholeBody(maxBytes: number, tooLarge: () => Error): Promise<Buffer> {
    if ((this.declaredBytes ?? 0) > maxBytes) throw tooLarge();
    const chunks: Buffer[] = [];
    try {
      for await (const chunk of this.body()) {
        this.hold(chunk.length);
        if (this.heldBytes > maxBytes) throw tooLarge();
        if (isOverBudget(this.shared, this.heldBytes))
          throw new MemCloudError('OVERLOADED', 'Too many large requests are arriving at once. Try again.');
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    } finally {
      this.hold(-this.heldBytes);
    }
  }

  /** The caller must leave the body unchanged. */
  send(status: number, headers: OutgoingHttpHeaders, body: Uint8Array | string): void {
    const { request, response } = this;
    const head = { ...GUARD_HEADERS, ...headers, 'content-length': Buffer.byteLength(body) };
    if (!this.isBodyDue) {
      response.writeHead(status, head).end(body);
      return;
    }
    // Reply now but keep reading for a while, because closing with unread input could discard the reply.
    response.writeHead(status, { ...head, connection: 'close' }).write(body);
    const timer = setTimeout(() => response.end(), LINGER_MS);
    response.once('close', () => clearTimeout(timer));
    request.once('end', () => response.end()).resume();
  }

  /** Encodes the reply synchronously, so its bytes may be borrowed from the store. */
  reply(reply: Reply): void {
    this.send(200, { 'content-type': JSON_TYPE }, `${toJsonText(reply)}\n`);
  }

  /** Sends a body as fast as the client takes it. A failure before its first piece can still be reported. */
  async stream(
    status: number,
    headers: OutgoingHttpHeaders,
    source: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  ): Promise<void> {
    const { request, response } = this;
    const writeHead = (): unknown =>
      response.headersSent || response.writeHead(status, { ...GUARD_HEADERS, ...headers });
    if (request.method !== 'HEAD') {
      for await (const piece of source) {
        if (response.destroyed) return;
        writeHead();
        if (!response.write(piece)) await drained(response);
      }
    }
    writeHead();
    response.end();
  }

  fail(error: MemCloudError): void {
    // A partly sent reply cannot be retracted, so close the socket rather than let it look complete.
    if (this.response.headersSent) return void this.response.destroy();
    const { status = HTTP_STATUS[error.code], headers } = error instanceof HttpError ? error : {};
    const reply: Reply = { res: 'Error', msg: error.message, code: error.code };
    this.send(status, { ...headers, 'content-type': JSON_TYPE }, `${toJsonText(reply)}\n`);
  }

  private get isBodyDue(): boolean {
    return this.declaredBytes !== 0 && !this.request.complete;
  }

  private hold(bytes: number): void {
    this.heldBytes += bytes;
    this.shared.partialRequestBytes += bytes;
  }
}

function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      response.off('drain', wake).off('close', wake);
      resolve();
    };
    response.on('drain', wake).on('close', wake);
  });
}
