/** A PDF's text. PDF.js runs in a thread, which bounds its time and memory and keeps its polyfills out of ours. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { ignore } from '../../../base/async.js';
import { codeOf } from '../../../base/errors.js';
import { formatDuration, MiB } from '../../../base/units.js';
import { readShipped } from '../../../platform/shipped.js';
import { type Paragraph, unwrapped } from './blocks.js';
import { RESOURCE_TIMEOUT_MS } from './fetch.js';
import type { PdfLine, PdfReply } from './pdf-worker.js';

const PDF_HEAP_BYTES = 1024 * MiB;

const FAILURES = {
  password: 'it has a password. Save a copy without one',
  'character maps':
    'its CJK fonts do not say which characters they show. Print it to a new PDF, or save it as text',
  damaged: 'it is a damaged PDF. Save it again',
};
const BULLET = /^[•◦▪‣●–-]\s+/;

export async function paragraphsOfPdf(bytes: Uint8Array, signal: AbortSignal): Promise<Paragraph[]> {
  const reply = await ask(bytes, signal);
  if ('failure' in reply) throw new Error(FAILURES[reply.failure]);
  if (reply.lines.length === 0)
    throw new Error('it has no text, and may be a scan. Run it through OCR first');
  return paragraphsOf(reply.lines);
}

async function ask(bytes: Uint8Array, signal: AbortSignal): Promise<PdfReply> {
  const worker = new Worker(readShipped('pdf/worker.js').toString(), {
    eval: true,
    execArgv: [],
    env: {},
    workerData: new Uint8Array(bytes),
    resourceLimits: { maxOldGenerationSizeMb: PDF_HEAP_BYTES / MiB },
    stdout: true, // Ours may be carrying a protocol.
  }).on('error', ignore);
  const timeout = AbortSignal.timeout(RESOURCE_TIMEOUT_MS);
  try {
    const messages = await once(worker, 'message', { signal: AbortSignal.any([signal, timeout]) });
    return messages[0] as PdfReply;
  } catch (cause) {
    if (!timeout.aborted && codeOf(cause) !== 'ERR_WORKER_OUT_OF_MEMORY') throw cause;
    const bounds = `${formatDuration(RESOURCE_TIMEOUT_MS)} or ${PDF_HEAP_BYTES / MiB} MiB`;
    throw new Error(`reading it takes more than ${bounds}. Split it up`, { cause });
  } finally {
    await worker.terminate();
  }
}

/** A paragraph ends at a gap, a bullet or another size of type. Type well above the usual size is a heading. */
function paragraphsOf(lines: readonly PdfLine[]): Paragraph[] {
  const sizes = lines.flatMap(({ size, text }) => Array<number>(Math.ceil(text.length / 20)).fill(size));
  const usual = sizes.sort((a, b) => a - b)[(sizes.length - 1) >> 1] ?? 0;
  const paragraphs: PdfLine[] = [];
  for (const [at, line] of lines.entries()) {
    const [above, paragraph] = [lines[at - 1], paragraphs.at(-1)];
    const isSameType = above?.page === line.page && Math.abs(above.size - line.size) < line.size / 8;
    const goesOn =
      isSameType && above.y > line.y && above.y - line.y < 1.7 * line.size && !BULLET.test(line.text);
    if (paragraph && goesOn) paragraph.text += `\n${line.text}`;
    else paragraphs.push({ ...line });
  }
  return paragraphs
    .filter(({ text }) => !/^[\d\s]{1,4}$/.test(text)) // A page's number.
    .map(({ page, size, text }) => ({
      sourceId: `page:${page}`,
      text: unwrapped(text.replace(BULLET, '').replace(/(?<=\p{Ll})[-\u00ad]\n(?=\p{Ll})/gu, '')),
      level: size > 1.6 * usual ? 1 : size > 1.15 * usual ? 2 : 0,
    }));
}
