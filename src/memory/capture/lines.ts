import { isUtf8 } from 'node:buffer';
import { encodingOf } from '../../base/text.js';
import { formatSize, MiB } from '../../base/units.js';

/** The largest input of a hook, and the longest line of an imported file. */
export const MAX_CAPTURE_BYTES = 64 * MiB;

/** Yields the lines of a UTF-8 or UTF-16 file of any size, with an error in place of each unreadable line. */
export async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string | Error> {
  // In Latin-1 a character is a byte, so lines can be split before it is known whether they are valid.
  let [line, length, endedInReturn] = ['', 0, false];
  const finished = (): string | Error => {
    if (length > MAX_CAPTURE_BYTES) return new Error(`it is longer than ${formatSize(MAX_CAPTURE_BYTES)}`);
    const bytes = Buffer.from(line, 'latin1');
    return isUtf8(bytes)
      ? bytes.toString().replace(/^\ufeff/, '')
      : new Error('it is not UTF-8; save the file as UTF-8');
  };
  for await (const chunk of asUtf8(chunks)) {
    if (chunk.length === 0) continue;
    const text = chunk.toString('latin1', endedInReturn && chunk[0] === 0x0a ? 1 : 0);
    endedInReturn = text.endsWith('\r');
    for (const [at, part] of text.split(/\r\n?|\n/).entries()) {
      if (at > 0) {
        yield finished();
        [line, length] = ['', 0];
      }
      if ((length += part.length) <= MAX_CAPTURE_BYTES) line += part;
    }
  }
  if (length > 0) yield finished();
}

async function* asUtf8(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let head = Buffer.alloc(0);
  let convert: ((bytes: Uint8Array) => Buffer) | undefined;
  for await (const chunk of chunks) {
    if (convert) yield convert(chunk);
    else if ((head = Buffer.concat([head, chunk])).length >= 2) {
      const decoder = new TextDecoder(encodingOf(head));
      convert = (bytes) =>
        decoder.encoding === 'utf-8'
          ? Buffer.from(bytes)
          : Buffer.from(decoder.decode(bytes, { stream: true }));
      yield convert(head);
    }
  }
  if (!convert) yield head;
}
