import { join } from 'node:path';
import { ignore } from '../../base/async.js';
import { messageOf, unavailable } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Caches } from '../../cache/caches.js';
import type { CacheSettings } from '../../cache/model/contract.js';
import type { HeldFile } from '../handler/scope.js';
import type { DiskCache } from '../handler/sources.js';
import { claimFolder, giveBack } from './folders.js';

const log: Log = { info: ignore, warn: (message) => console.error(message) };

/** The cache of a service that runs with no node. It opens at first use, and SQLite loads only then. */
export class OwnCache implements DiskCache {
  private opened: Promise<{ caches: Caches; folder: string }> | undefined;
  private isClosed = false;

  constructor(
    private readonly parent: string,
    private readonly settings: CacheSettings,
  ) {}

  async fetch(url: string, refresh: boolean): Promise<HeldFile> {
    return (await this.caches()).fetch(this.settings, url, { refresh });
  }

  async upload(s3Url: string, data: Uint8Array): Promise<void> {
    await (await this.caches()).upload(this.settings, s3Url, data);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    const opened = await this.opened?.catch(ignore);
    if (!opened) return;
    await opened.caches.close();
    giveBack(opened.folder);
  }

  private async caches(): Promise<Caches> {
    if (this.isClosed) throw unavailable('The server has been closed.');
    return (await (this.opened ??= this.open())).caches;
  }

  private async open(): Promise<{ caches: Caches; folder: string }> {
    try {
      const { Caches } = await import('../../cache/caches.js');
      const folder = await claimFolder(this.parent);
      return { caches: new Caches({ folder: join(folder, 'cache'), env: process.env, log }), folder };
    } catch (cause) {
      this.opened = undefined; // The next request tries again.
      const message = `The cache in ${this.parent} cannot be opened: ${messageOf(cause)}`;
      throw unavailable(message, { cause });
    }
  }
}
