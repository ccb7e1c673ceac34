import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { badRequest, MemCloudError, messageOf, tooLarge, unavailable } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import { formatDuration, formatSize, MINUTE } from '../../../base/units.js';
import { fileError } from '../../../platform/files.js';
import { expandPath } from '../../../platform/state-folder.js';
import { MAX_RESOURCE_BYTES } from '../../api/limits.js';

/** For a download, and again for reading a PDF. */
export const RESOURCE_TIMEOUT_MS = 2 * MINUTE;

export interface Download {
  readonly url: string;
  readonly bytes: Uint8Array;
  readonly charset?: string;
}

/** The name under which a resource is stored: an absolute path, or the URL without its credentials and fragment. */
export function nameOf(location: string): string {
  const [, scheme] = /^([a-z][a-z\d+.-]+):\/\//i.exec(location.trim()) ?? [];
  if (scheme === undefined) return expandPath(location);
  if (!/^(https?|file)$/i.test(scheme) || !URL.canParse(location))
    throw badRequest(
      `A resource cannot be read from this ${scheme}: URL. Give a path, or a valid http, https or file URL.`,
    );
  const url = Object.assign(new URL(location), { username: '', password: '', hash: '' });
  try {
    return url.protocol === 'file:' ? fileURLToPath(url) : url.href;
  } catch {
    throw badRequest(`${printable(url.href)} is not a file of this machine. Give a path, or file:///path.`);
  }
}

export async function fetchResource(location: string, signal?: AbortSignal): Promise<Download> {
  const name = nameOf(location);
  return isAbsolute(name) ? readPath(name) : download(new URL(name), new URL(location), signal);
}

/** @param size The size that the source declares, so that an oversized one is rejected before it is read. */
export async function collect(
  name: string,
  size: number,
  chunks: () => AsyncIterable<Uint8Array>,
): Promise<Buffer> {
  const message = `${printable(name)} has more than ${formatSize(MAX_RESOURCE_BYTES)}. Split it up.`;
  if (size > MAX_RESOURCE_BYTES) throw tooLarge(message);
  const parts: Buffer[] = [];
  let total = 0;
  for await (const chunk of chunks()) {
    if ((total += chunk.length) > MAX_RESOURCE_BYTES) throw tooLarge(message);
    parts.push(Buffer.from(chunk));
  }
  return Buffer.concat(parts);
}

async function readPath(path: string): Promise<Download> {
  try {
    return { url: path, bytes: await collect(path, (await stat(path)).size, () => createReadStream(path)) };
  } catch (error) {
    throw fileError('open', printable(path), error);
  }
}

async function download(url: URL, { username, password }: URL, signal?: AbortSignal): Promise<Download> {
  const { default: undici } = await import('undici');
  const name = url.origin + url.pathname; // A query may hold a token.
  const [dispatcher, timeout] = [new undici.Agent(), AbortSignal.timeout(RESOURCE_TIMEOUT_MS)];
  try {
    const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
    const { ok, status, headers, body } = await undici.fetch(url, {
      dispatcher,
      headers: { 'user-agent': 'memcloud', ...(username && { authorization: `Basic ${login}` }) },
      signal: AbortSignal.any(signal ? [signal, timeout] : [timeout]),
    });
    const code = status === 404 ? 'NOT_FOUND' : 'UNAVAILABLE';
    if (!ok || !body) throw new MemCloudError(code, `${name} answered ${status}. Check the URL.`);
    const [, charset] = /charset="?([\w-]+)/i.exec(headers.get('content-type') ?? '') ?? [];
    const size = Number(headers.get('content-length'));
    const bytes = await collect(name, size, () => body as AsyncIterable<Uint8Array>);
    return { url: url.href, bytes, charset };
  } catch (cause) {
    signal?.throwIfAborted();
    if (cause instanceof MemCloudError) throw cause;
    const limit = formatDuration(RESOURCE_TIMEOUT_MS);
    if (timeout.aborted) throw new MemCloudError('TIMEOUT', `${name} did not arrive within ${limit}.`);
    const reason = printable(messageOf((cause as Error).cause ?? cause)) || 'it refuses connections';
    throw unavailable(`${name} cannot be read: ${reason}.`, { cause });
  } finally {
    await dispatcher.destroy();
  }
}
