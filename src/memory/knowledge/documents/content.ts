/** What a request to memorize holds, whichever way it was given. */
import { createHash } from 'node:crypto';
import type * as z from 'zod';
import { badRequest, MemCloudError, messageOf, tooLarge } from '../../../base/errors.js';
import { plural, printable } from '../../../base/text.js';
import { type CheckedMessage, MAX_RESOURCE_TEXT, type MEMORIZE } from '../api/requests.js';
import type { Modality } from '../api/types.js';
import { type Block, blocksOf, paragraphsOf } from './blocks.js';
import { messagesInJson, messagesInLines } from './conversation.js';
import { fetchResource } from './fetch.js';
import { imageTypeOf, isPdf, textOf } from './formats.js';
import { paragraphsOfPdf } from './pdf.js';

export type Content =
  | { modality: 'conversation' | 'document'; blocks: Block[] }
  | { modality: 'image'; mediaType: string; bytes: Uint8Array; atMs: number | null };

// eslint-disable-next-line no-control-regex -- a terminal's escape
const COLOUR = /\x1b\[[\d;]*m/g;

type CheckedRequest = z.output<typeof MEMORIZE>;

export async function loadContent(
  request: CheckedRequest,
  signal: AbortSignal,
): Promise<{ url: string | null; content: Content }> {
  const { messages, text, bytes, resourceUrl, modality, at = null } = request;
  const isGiven = (messages ?? text ?? bytes) !== undefined;
  const file = isGiven || resourceUrl === undefined ? undefined : await fetchResource(resourceUrl, signal);
  const charset = request.charset ?? file?.charset;
  const url = file?.url ?? resourceUrl ?? null;
  const name = printable(url?.replace(/(?<=^https?:[^?]*)\?.*/, '') ?? 'This');
  try {
    let content: Content;
    if (messages) content = conversationOf(messages, at);
    else if (text !== undefined) content = fromText(text, modality, at);
    else content = await fromBytes(file?.bytes ?? bytes ?? new Uint8Array(), { ...request, charset }, signal);
    if (modality !== undefined && (modality === 'image') !== (content.modality === 'image'))
      throw new Error(
        `it is ${modality === 'image' ? 'not a PNG, JPEG, GIF or WebP' : 'an'} image. Leave modality out`,
      );
    if (content.modality !== 'image')
      checkLength(content.blocks.reduce((sum, block) => sum + block.text.length, 0));
    return { url, content };
  } catch (error) {
    signal.throwIfAborted();
    const message = `${name} cannot be memorized: ${messageOf(error).replace(/\.$/, '')}.`;
    throw error instanceof MemCloudError ? new MemCloudError(error.code, message) : badRequest(message);
  }
}

/** The same for the same words, however they were encoded or wrapped. */
export function digestOf(content: Content): string {
  const hash = createHash('sha256');
  if (content.modality === 'image') hash.update(content.bytes);
  else
    for (const { sourceId, ...said } of content.blocks)
      hash.update(JSON.stringify([said, content.modality === 'conversation' && sourceId]));
  return hash.digest('hex');
}

function checkLength(length: number): void {
  if (length === 0) throw new Error('it has no text');
  if (length > MAX_RESOURCE_TEXT)
    throw tooLarge(`it has more than ${plural(MAX_RESOURCE_TEXT, 'character')}. Split it up`);
}

async function fromBytes(bytes: Uint8Array, request: CheckedRequest, signal: AbortSignal): Promise<Content> {
  const { modality, charset, at = null } = request;
  const mediaType = imageTypeOf(bytes);
  if (mediaType) return { modality: 'image', mediaType, bytes, atMs: at };
  if (isPdf(bytes))
    return { modality: 'document', blocks: blocksOf(await paragraphsOfPdf(bytes, signal), at) };
  return fromText(textOf(bytes, charset), modality, at);
}

function fromText(saved: string, modality: Modality | undefined, atMs: number | null): Content {
  checkLength(saved.length);
  const text = tidy(saved);
  const messages = modality === 'document' ? undefined : messagesInJson(text);
  if (messages ?? modality === 'conversation') return conversationOf(messages ?? messagesInLines(text), atMs);
  return { modality: 'document', blocks: blocksOf(paragraphsOf(text), atMs) };
}

/** Removes byte-order marks, colour codes and end-of-file marks, and normalizes line endings. */
function tidy(text: string): string {
  return text
    .replace(COLOUR, '')
    .replace(/\r\n?|[\f\u2028\u2029]/g, '\n')
    .replace(/[\ufeff\u200b\u00ad]|\cZ\s*$/g, '')
    .normalize();
}

function conversationOf(messages: readonly CheckedMessage[], atMs: number | null): Content {
  const blocks = messages.map(({ id, speaker, text, at }, index) => ({
    sourceId: id ?? `message:${index + 1}`,
    text: text.replace(/\r\n?/g, '\n').trim(),
    speaker: speaker || null,
    atMs: at ?? atMs,
    heading: null,
  }));
  return { modality: 'conversation', blocks: blocks.filter(({ text }) => text !== '') };
}
