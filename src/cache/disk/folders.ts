import { randomUUID } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { badRequest, codeOf, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import { parseServiceName } from '../../protocol/services.js';

/** The prefix of a folder that awaits deletion. It cannot collide, because no service's name starts with a dot. */
const DROPPED = '.dropped-';

/** Manages one folder for each service. A dropped folder is renamed at once and deleted in the background. */
export class Folders {
  private readonly root: string;
  private sweeping: Promise<void> | undefined;

  constructor(
    root: string,
    private readonly log: Log,
  ) {
    this.root = resolve(root); // The path must be absolute, because workers have another working folder.
  }

  pathOf(service: string): string {
    if (parseServiceName(service) === service) return join(this.root, service);
    throw badRequest(`${quote(service)} must be written in lower case, with no spaces.`);
  }

  has(service: string): boolean {
    return existsSync(this.pathOf(service));
  }

  /** @param idle Resolves when nothing writes to the folder any more. */
  drop(service: string, idle?: Promise<void>): void {
    if (this.has(service)) renameSync(this.pathOf(service), join(this.root, DROPPED + randomUUID()));
    this.sweeping = Promise.all([this.sweeping, idle]).then(() => this.sweep());
  }

  /** Deletes the folders that an earlier process dropped but did not finish deleting. */
  sweepOnce(): void {
    this.sweeping ??= this.sweep();
  }

  async settled(): Promise<void> {
    await this.sweeping;
  }

  private async sweep(): Promise<void> {
    try {
      for (const name of await readdir(this.root))
        if (name.startsWith(DROPPED)) await rm(join(this.root, name), { recursive: true, force: true });
    } catch (error) {
      if (codeOf(error) !== 'ENOENT')
        this.log.warn(`A deleted service's cache cannot be removed: ${messageOf(error)}.`);
    }
  }
}
