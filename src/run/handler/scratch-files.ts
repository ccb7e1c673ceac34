import { randomUUID } from 'node:crypto';
import { createWriteStream, mkdirSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { isRunning } from '../../platform/processes.js';
import type { HeldFile } from './scope.js';

/** Private temporary files, in a folder that several processes share. Each file's name begins with its owner's PID. */
export class ScratchFiles {
  private isTidy = false;

  constructor(private readonly folder: string) {}

  /** The file is deleted when it is released. */
  async write(open: () => Readable): Promise<HeldFile> {
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    if (!this.isTidy) this.tidy();
    const path = join(this.folder, `${process.pid}-${randomUUID()}`);
    const release = (): void => rmSync(path, { force: true });
    try {
      await pipeline(open(), createWriteStream('', { fd: openSync(path, 'wx', 0o600) }));
    } catch (error) {
      release();
      throw error;
    }
    return { path, release };
  }

  /** Removes the files that killed processes left behind. */
  private tidy(): void {
    this.isTidy = true;
    for (const name of readdirSync(this.folder)) {
      if (!isRunning(parseInt(name))) rmSync(join(this.folder, name), { force: true });
    }
  }
}
