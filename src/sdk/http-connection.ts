import { once } from 'node:events';
import type { Agent, IncomingMessage, request as httpRequest } from 'node:http';
import { abortable } from '../base/async.js';
import { MAX_TIMER_MS } from '../base/clock.js';
import { codeOf, MemCloudError, messageOf, unavailable } from '../base/errors.js';
import { formatDuration, SECOND } from '../base/units.js';
import type { CommandName, ReplyOf, RequestOf } from '../protocol/commands.js';
import { toJsonText, unwrapBase64 } from '../protocol/json.js';
import { HTTP_KEEP_ALIVE_MS, MAX_MESSAGE_BYTES } from '../protocol/limits.js';
import type { Reply } from '../protocol/replies.js';
import type { ApiAddress } from './api-address.js';
import { accepted } from './connection.js';

/** The most calls that one client of the HTTP API has in flight, and how long it waits for its first reply. */
const MAX_HTTP_CONNECTIONS = 256;
const HTTP_CONTACT_MS = 10 * SECOND;

interface Dialer {
  readonly agent: Agent;
  readonly request: typeof httpRequest;
}

/** Sends each command to a node's HTTP API as one request. It keeps the process alive only while a call waits. */
export class HttpConnection {
  private opened: Promise<Dialer> | undefined;
  private readonly calls = new Set<Promise<unknown>>();

  constructor(
    private readonly address: ApiAddress,
    private readonly timeoutMs: number,
  ) {}

  /** An `Error` reply rejects. Aborting stops waiting for the reply, but the command may still take effect. */
  callLong<C extends CommandName>(message: RequestOf<C>, signal?: AbortSignal): Promise<ReplyOf<C>> {
    const call = this.call(message, signal).finally(() => this.calls.delete(call));
    this.calls.add(call);
    return call.then(accepted<C>);
  }

  /** Closes the connections once the calls under way have ended. A later call opens another. */
  async close(): Promise<void> {
    await Promise.allSettled(this.calls);
    const dialer = await this.opened?.catch(() => undefined);
    if (this.calls.size === 0) dialer?.agent.destroy();
  }

  private async call(message: { cmd: string }, signal: AbortSignal | undefined): Promise<Reply> {
    signal?.throwIfAborted();
    const body = toJsonText(message);
    const dialer = await abortable((this.opened ??= this.open()), signal);
    try {
      return await this.post(dialer, message.cmd, body, this.timeoutMs, signal);
    } catch (cause) {
      signal?.throwIfAborted();
      if (cause instanceof MemCloudError) throw cause;
      if (codeOf(cause) === 'ECONNREFUSED') throw this.unreachable(cause);
      const problem = `The connection to ${this.address.url} closed before the node answered (${describe(cause)}).`;
      throw unavailable(problem, { cause });
    }
  }

  /**
   * A forwarded port accepts connections even if no node is behind it. A harmless command is therefore sent first: if
   * it fails, the caller knows that its own command did not run.
   */
  private async open(): Promise<Dialer> {
    const { Agent, request } = await (this.address.url.startsWith('https:')
      ? import('node:https')
      : import('node:http'));
    // With a timeout, an agent drops an idle connection just before the server says that it will.
    const agent = new Agent({
      keepAlive: true,
      timeout: HTTP_KEEP_ALIVE_MS,
      maxSockets: MAX_HTTP_CONNECTIONS,
    });
    const dialer = { agent, request };
    try {
      accepted(await this.post(dialer, 'NodeInfo', '', Math.min(this.timeoutMs, HTTP_CONTACT_MS), undefined));
      return dialer;
    } catch (error) {
      this.opened = undefined;
      throw codeOf(error) === 'UNAUTHORIZED' ? error : this.unreachable(error);
    }
  }

  private async post(
    dialer: Dialer,
    command: string,
    body: string,
    timeoutMs: number,
    signal: AbortSignal | undefined,
  ): Promise<Reply> {
    const { url, token } = this.address;
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const { agent } = dialer;
    const request = dialer.request(`${url}/api/${command}`, { method: 'POST', agent, headers, signal });
    const failed = new Promise<never>((_, reject) => request.on('error', reject));
    const giveUp = (): unknown =>
      request.destroy(
        new MemCloudError('TIMEOUT', `${url} did not answer within ${formatDuration(timeoutMs)}.`),
      );
    const timer = setTimeout(giveUp, Math.min(timeoutMs, MAX_TIMER_MS)).unref();
    try {
      const answered = once(request.end(body), 'response') as Promise<[IncomingMessage]>;
      return await Promise.race([failed, answered.then(([response]) => this.read(response))]);
    } finally {
      clearTimeout(timer);
    }
  }

  private async read(response: IncomingMessage): Promise<Reply> {
    const { url } = this.address;
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > MAX_MESSAGE_BYTES) break;
      chunks.push(chunk);
    }
    const reply = parseReply(Buffer.concat(chunks));
    if (!reply)
      throw unavailable(`${url} answered HTTP ${response.statusCode ?? 0}, and not as a MemCloud node does.`);
    if (response.statusCode !== 401) return reply;
    throw new MemCloudError(
      'UNAUTHORIZED',
      `The node at ${url} says that the token is wrong. The right one is in $MEMCLOUD_HOME/token on its machine.`,
    );
  }

  private unreachable(cause: unknown): MemCloudError {
    const problem =
      cause instanceof MemCloudError
        ? cause.message
        : `No MemCloud node answers at ${this.address.url} (${describe(cause)}).`;
    const fix = 'Check the URL and any forwarded port, and that the node runs with --http-port.';
    return new MemCloudError('NOT_RUNNING', `${problem}\n${fix}`, { cause });
  }
}

function parseReply(body: Buffer): Reply | undefined {
  try {
    const reply = unwrapBase64(JSON.parse(body.toString()) as Record<string, unknown>);
    if (typeof reply.data === 'string') reply.data = Buffer.from(reply.data);
    return typeof reply.res === 'string' ? (reply as Reply) : undefined;
  } catch {
    return undefined;
  }
}

/** When Node tries several addresses and all fail, the error has a code but no message. */
function describe(cause: unknown): string {
  return messageOf(cause) || (codeOf(cause) ?? '');
}
