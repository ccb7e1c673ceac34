import { basename, dirname } from 'node:path';
import { createStream } from 'rotating-file-stream';
import { ignore } from './async.js';
import type { Log } from './log.js';
import { printable } from './text.js';
import { MiB } from './units.js';

export const LOG_FILE_BYTES = 5 * MiB;
const OLD_LOG_FILES = 3;

/** A daemon's log. It records what happens to which device, and never keys, values or conversations. */
export class LogFile implements Log {
  private readonly file: ReturnType<typeof createStream>;

  /** @param echo Whether to write to standard error as well. */
  constructor(
    path: string,
    private readonly echo: boolean,
  ) {
    const options = { path: dirname(path), size: `${LOG_FILE_BYTES}B`, rotate: OLD_LOG_FILES } as const;
    this.file = createStream(basename(path), { ...options, mode: 0o600 });
    // A full disk or a closed terminal must not crash the daemon, which would lose the data that it holds.
    this.file.on('error', ignore);
    process.stderr.on('error', ignore);
  }

  info(message: string): void {
    this.write('info', message);
  }

  warn(message: string): void {
    this.write('warn', message);
  }

  close(): Promise<void> {
    return new Promise((resolve) => this.file.end(resolve));
  }

  write(level: string, message: string): void {
    const line = `${new Date().toISOString()} ${level} ${printable(message.replace(/\n\s*/g, ' '))}\n`;
    if (this.echo) process.stderr.write(line);
    if (this.file.writable && this.file.writableLength < LOG_FILE_BYTES) this.file.write(line);
  }
}
