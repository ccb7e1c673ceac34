/** A client of an OpenAI-compatible API, such as Ollama's. The daemon reaches other machines only through it. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from 'undici';
import * as z from 'zod';
import { badRequest, MemCloudError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { formatDuration, MiB, MINUTE } from '../../base/units.js';

const TIMEOUT_MS = 2 * MINUTE;
const ATTEMPTS = 3;
/** The pause before a second attempt, which doubles, and the longest that `Retry-After` may ask for. */
const RETRY_MS = 500;
const MAX_RETRY_MS = 1 * MINUTE;
const MAX_REPLY_BYTES = 16 * MiB;

export interface ModelOptions {
  /** Up to and including the version: `http://localhost:11434/v1`. */
  readonly baseUrl: string;
  readonly apiKey?: string;
  readonly chatModel: string;
  /** For each attempt. */
  readonly timeoutMs?: number;
}

export interface ChatMessage {
  readonly role: 'system' | 'user';
  readonly content: string | readonly { type: 'image_url'; image_url: { url: string } }[];
}

export class ModelFailure extends MemCloudError {}

/** The endpoint rejected this request, but others may succeed. After any other failure, callers stop sending. */
export class Declined extends ModelFailure {
  constructor(message: string) {
    super('BAD_REQUEST', message);
  }
}

const COMPLETION = z.object({ choices: z.array(z.object({ message: z.object({ content: z.string() }) })) });
const DECLINING = [400, 413, 422];
const isTransient = (status: number | undefined): boolean =>
  status === undefined || status === 408 || status === 429 || status >= 500;

type Attempt = { status: number; body: string; retryAfterMs: number } | { status: undefined; cause: string };

export class ModelClient {
  private agent: Promise<Agent> | undefined;
  private hasJsonMode = true;

  constructor(private readonly options: ModelOptions) {}

  /** Asks for a JSON object, and asks again if `read` throws on the reply. */
  async chatJson<T>(
    messages: readonly ChatMessage[],
    read: (reply: unknown) => T,
    signal: AbortSignal,
  ): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const reply = await this.complete(messages, signal);
      try {
        return read(objectIn(reply));
      } catch (error) {
        if (attempt === ATTEMPTS) throw new Declined(`The model's reply is of no use: ${messageOf(error)}.`);
      }
    }
  }

  /** Returns the body of the reply. A transient failure is retried, no sooner than `Retry-After` allows. */
  async post(path: string, request: object, signal: AbortSignal): Promise<string> {
    const url = new URL(this.options.baseUrl);
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/${path}`;
    const endpoint = `The model at ${url.origin}`;
    for (let attempt = 1; ; attempt++) {
      const outcome = await this.send(url, request, signal);
      signal.throwIfAborted();
      const { status } = outcome;
      if (status === 200) return outcome.body;
      const message =
        status === undefined
          ? `${endpoint} ${outcome.cause}.`
          : `${endpoint} answered ${status}: ${this.complaintIn(outcome.body)}.`;
      if (status !== undefined && DECLINING.includes(status)) throw new Declined(message);
      const backoffMs = RETRY_MS * 2 ** (attempt - 1) * (1 + Math.random() / 2);
      const pauseMs = status === undefined ? backoffMs : Math.max(backoffMs, outcome.retryAfterMs);
      if (attempt === ATTEMPTS || !isTransient(status) || pauseMs > MAX_RETRY_MS)
        throw new ModelFailure('UNAVAILABLE', message);
      await sleep(pauseMs, undefined, { signal });
    }
  }

  async close(): Promise<void> {
    await (await this.agent)?.destroy();
  }

  /** Some servers refuse `response_format`. The prompt asks for JSON too, so they are asked without it. */
  private async complete(messages: readonly ChatMessage[], signal: AbortSignal): Promise<string> {
    const ask = (extra?: object): Promise<string> =>
      this.post('chat/completions', { model: this.options.chatModel, messages, ...extra }, signal);
    if (!this.hasJsonMode) return ask();
    try {
      return await ask({ response_format: { type: 'json_object' } });
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      const reply = await ask();
      this.hasJsonMode = false;
      return reply;
    }
  }

  /** It follows no redirect, so that the conversation and the key go only where the user said. */
  private async send(url: URL, request: object, signal: AbortSignal): Promise<Attempt> {
    const { apiKey, timeoutMs = TIMEOUT_MS } = this.options;
    const agent = await (this.agent ??= createAgent());
    const attempt = new AbortController();
    const abort = (): void => attempt.abort();
    const timer = setTimeout(abort, timeoutMs);
    signal.addEventListener('abort', abort);
    try {
      signal.throwIfAborted();
      const { statusCode, headers, body } = await agent.request({
        origin: url.origin,
        path: url.pathname + url.search,
        method: 'POST',
        headers: { 'content-type': 'application/json', ...(apiKey && { authorization: `Bearer ${apiKey}` }) },
        body: JSON.stringify(request),
        signal: attempt.signal,
      });
      const text = await body.text();
      return { status: statusCode, body: text, retryAfterMs: delayIn(String(headers['retry-after'])) };
    } catch (error) {
      const cause = attempt.signal.aborted
        ? `did not answer within ${formatDuration(timeoutMs)}`
        : `cannot be reached: ${messageOf(error) || 'it refuses connections'}`;
      return { status: undefined, cause };
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
    }
  }

  /** The message of an error's body. Some servers repeat the key in it. */
  private complaintIn(body: string): string {
    const [, message = body] = /"(?:message|error)"\s*:\s*"((?:[^"\\]|\\.){1,500})/.exec(body) ?? [];
    return quote(this.options.apiKey ? message.replaceAll(this.options.apiKey, '…') : message);
  }
}

/** It also accepts the server alone or the full completions path, which users often give instead. */
export function parseBaseUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.password)
    throw badRequest('Write it like http://localhost:11434/v1, and give a key apart from it.');
  url.pathname = url.pathname.replace(/(\/chat\/completions)?\/*$/, '') || '/v1';
  return url.href;
}

export function promptOf(instructions: string, content: ChatMessage['content']): ChatMessage[] {
  return [
    { role: 'system', content: instructions },
    { role: 'user', content },
  ];
}

export function parseReply<T>(schema: z.ZodType<T>, reply: unknown): T {
  const parsed = schema.safeParse(reply);
  if (parsed.success) return parsed.data;
  throw new Error(`its ${parsed.error.issues[0]?.path.join('.') || 'form'} is not as asked`);
}

async function createAgent(): Promise<Agent> {
  const { default: undici } = await import('undici');
  return new undici.Agent({ headersTimeout: 0, bodyTimeout: 0, maxResponseSize: MAX_REPLY_BYTES });
}

/** `Retry-After` is seconds or a date. */
function delayIn(header: string): number {
  return (/^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now()) || 0;
}

/** The object in a completion, without the reasoning or the code fence that small models put around it. */
function objectIn(body: string): unknown {
  try {
    const content = COMPLETION.parse(JSON.parse(body)).choices[0]?.message.content ?? '';
    const answer = content.split('</think>').at(-1) ?? '';
    return JSON.parse(answer.slice(answer.indexOf('{'), answer.lastIndexOf('}') + 1));
  } catch (cause) {
    throw new Error('it holds no JSON object', { cause }); // The parser's own message would quote the conversation.
  }
}
