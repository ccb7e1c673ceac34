import { HttpError } from './errors.js';

/** A range of bytes. `end` is exclusive. */
export interface HttpRange {
  readonly start: number;
  readonly end: number;
}

/**
 * Parses a Range header. Undefined means the whole value: RFC 9110 lets a server ignore the header, and this one does
 * so for multiple ranges, another unit, a malformed range or an empty value.
 */
export function parseRange(header: string, size: number): HttpRange | undefined {
  const [, first = '', last = ''] = /^bytes=\s*(\d*)-(\d*)$/i.exec(header.trim()) ?? [];
  const isBackwards = first !== '' && last !== '' && Number(last) < Number(first);
  if (first + last === '' || isBackwards || size === 0) return undefined;
  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first);
  const end = first === '' || last === '' ? size : Math.min(size, Number(last) + 1);
  if (start < end) return { start, end };
  const message = `The range holds none of the value, whose bytes are 0-${size - 1}.`;
  throw new HttpError(416, 'BAD_REQUEST', message, { 'content-range': `bytes */${size}` });
}
