import { plural } from '../../../base/text.js';
import { MiB } from '../../../base/units.js';
import type { LogLine } from '../../../protocol/services.js';
import { MAX_LOG_LINE_LENGTH } from '../../worker/protocol.js';
import type { Answers } from '../cluster/calls.js';

/** How much of each service's log a node keeps. */
const MAX_LOG_BYTES = 2 * MiB;

type Line = Omit<LogLine, 'node'>;
export type Source = Pick<Line, 'stream'> & Partial<Pick<Line, 'workerId' | 'requestId'>>;

/** What a line takes on the wire besides its text. */
const ENVELOPE_BYTES = 128;
const sizeOf = ({ text }: Line): number => Buffer.byteLength(text) + ENVELOPE_BYTES;

/** The latest lines of each service's workers on this node, in memory. Lines are numbered from 1. */
export class Logbook {
  private readonly books = new Map<string, { lines: Line[]; bytes: number; last: number }>();

  add(service: string, { stream, workerId = null, requestId = null }: Source, text: string): void {
    const book = this.books.get(service) ?? { lines: [], bytes: 0, last: 0 };
    this.books.set(service, book);
    for (const whole of text.replace(/\r?\n$/, '').split(/\r?\n/)) {
      const line = {
        time: Date.now(),
        workerId,
        requestId,
        stream,
        text: whole.slice(0, MAX_LOG_LINE_LENGTH),
      };
      book.lines.push(line);
      book.bytes += sizeOf(line);
      book.last++;
      if (book.bytes <= MAX_LOG_BYTES) continue;
      // A quarter goes at a time, so that the rest need not be moved for each line.
      for (const old of book.lines.splice(0, Math.ceil(book.lines.length / 4))) book.bytes -= sizeOf(old);
    }
  }

  drop(service: string): void {
    this.books.delete(service);
  }

  answers(): Answers<'logs'> {
    return {
      logs: ({ service, after, lines: count }) => {
        const { lines = [], last = 0 } = this.books.get(service) ?? {};
        const wanted = after === null ? Math.min(count, lines.length) : last - (after > last ? 0 : after);
        const page = lines.slice(Math.max(0, lines.length - wanted));
        const [first] = page;
        if (first && wanted > page.length) {
          const text = `${plural(wanted - page.length, 'line')} came too fast to be kept.`;
          page.unshift({ ...first, workerId: null, requestId: null, stream: 'system', text });
        }
        return { lines: page, last };
      },
    };
  }
}
