/** The thread that reads one PDF. The build bundles it, with PDF.js, as `pdf/worker.js`. */
import { parentPort, workerData } from 'node:worker_threads';
import { extractTextItems, getDocumentProxy } from 'unpdf';

export interface PdfLine {
  readonly page: number;
  /** The height of its baseline, and of its letters. */
  readonly y: number;
  readonly size: number;
  text: string;
}

export type PdfReply = { lines: PdfLine[] } | { failure: 'password' | 'character maps' | 'damaged' };

async function read(bytes: Uint8Array): Promise<PdfReply> {
  // Without a font's character map, PDF.js silently skips that font's text.
  const asked: string[] = [];
  class BinaryDataFactory {
    fetch({ kind }: { kind: string }): Promise<never> {
      asked.push(kind);
      return Promise.reject(new Error('Not shipped.'));
    }
  }
  const options = { verbosity: 0, isEvalSupported: false, useWorkerFetch: false, BinaryDataFactory };
  const { items: pages } = await extractTextItems(await getDocumentProxy(bytes, options));
  if (asked.includes('cMapUrl')) return { failure: 'character maps' };
  const lines: PdfLine[] = [];
  for (const [at, runs] of pages.entries()) {
    let line: PdfLine | undefined;
    for (const { str: text, y, fontSize: size, hasEOL } of runs) {
      if (line) line.text += text;
      else if (text.trim()) lines.push((line = { page: at + 1, y, size, text }));
      if (hasEOL) line = undefined;
    }
  }
  return { lines };
}

void read(workerData as Uint8Array)
  .catch((error: unknown) => ({
    failure: (error as Error).name === 'PasswordException' ? 'password' : 'damaged',
  }))
  .then((reply) => parentPort?.postMessage(reply));
