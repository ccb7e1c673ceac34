import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MemCloudError, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { CacheEntry, EntryLease, IncomingFile } from '../model/entry.js';
import { noRoom, StorageError } from '../model/failures.js';
import type { CacheSource } from '../origins/source.js';
import { CacheIndex } from './cache-index.js';
import { Lru } from './lru.js';
import { Remover } from './remover.js';
import { writeWhole } from './write-file.js';

/** How many files one service keeps. */
const MAX_CACHE_ENTRIES = 32_768;

export interface DownloadOptions {
  readonly signal: AbortSignal;
  /** Keys that must not be evicted for this file. */
  readonly protectedKeys?: ReadonlySet<string>;
  /** Called when the file is complete. A file that is no longer current is deleted when its leases end. */
  isCurrent(sha256: string): boolean;
}

/** One service's cached files on this node. It keeps the folder, the index and the LRU order consistent. */
export class CacheDirectory {
  private readonly files: string;
  private readonly index: CacheIndex;
  private readonly remover: Remover;
  private readonly lru = new Lru<CacheEntry>(MAX_CACHE_ENTRIES, {
    unlisted: ({ key }) => this.index.delete(key),
    freed: ({ file }) => this.discard(file),
  });
  private isClosed = false;

  constructor(
    private readonly service: string,
    folder: string,
    private readonly log: Log,
  ) {
    this.files = join(folder, 'files');
    this.remover = new Remover(log);
    mkdirSync(this.files, { recursive: true, mode: 0o700 });
    const leftovers = new Set(readdirSync(this.files));
    const { index, entries } = CacheIndex.open(join(folder, 'index.db'), log);
    this.index = index;
    index.batch(() => {
      for (const entry of entries) {
        if (leftovers.delete(entry.file) && this.lru.reserve(entry.size)) this.lru.add(entry);
        else index.delete(entry.key);
      }
    });
    for (const file of leftovers) this.discard(file);
  }

  usage(): { entries: number; bytes: number } {
    return { entries: this.lru.count, bytes: this.lru.usedBytes };
  }

  resize(limitBytes: number): void {
    if (limitBytes !== this.lru.limitBytes) this.index.batch(() => this.lru.resize(limitBytes));
  }

  /** Looks up an entry and marks it as used. An entry whose file is missing or has changed size is dropped. */
  find(key: string): CacheEntry | undefined {
    const entry = this.lru.peek(key);
    if (!entry) return undefined;
    if (statSync(this.pathOf(entry), { throwIfNoEntry: false })?.size !== entry.size) {
      this.log.warn(`${this.pathOf(entry)} is missing or damaged, and will be fetched again.`);
      this.lru.remove(key);
      return undefined;
    }
    this.lru.touch(key);
    this.index.touch(key);
    return entry;
  }

  /** Pins an entry, which must have been found in this turn of the event loop or already have a lease. */
  lease(entry: CacheEntry): EntryLease {
    let isHeld = true;
    this.lru.pin(entry);
    const release = (): void => {
      if (isHeld && !this.isClosed) this.lru.unpin(entry);
      isHeld = false;
    };
    return { entry, path: this.pathOf(entry), size: entry.size, release };
  }

  pathOf({ file }: CacheEntry): string {
    return join(this.files, file);
  }

  remove(key: string): void {
    this.lru.remove(key);
  }

  /** Stores a file. Space is reserved up front if the size is known, and otherwise before each write. */
  async store(source: CacheSource, incoming: IncomingFile, options: DownloadOptions): Promise<EntryLease> {
    const file = randomUUID() + source.extension;
    let reservedBytes = 0;
    const growTo = (size: number): void => {
      options.signal.throwIfAborted();
      if (size <= reservedBytes) return;
      if (!this.index.batch(() => this.lru.reserve(size - reservedBytes, options.protectedKeys)))
        throw noRoom(this.service, source.shown, size, this.lru.limitBytes);
      reservedBytes = size;
    };
    try {
      growTo(incoming.size ?? 0);
      const written = await writeWhole(join(this.files, file), incoming, growTo);
      options.signal.throwIfAborted();
      const { validator, fetchedAt, isLocal } = incoming;
      const entry = { key: source.key, file, ...written, validator, fetchedAt, isLocal };
      if (options.isCurrent(entry.sha256)) {
        this.lru.add(entry);
        this.index.put(entry);
      }
      return this.lease(entry);
    } catch (error) {
      this.lru.unreserve(reservedBytes);
      this.discard(file);
      throw error instanceof MemCloudError ? error : this.unwritable(source, error);
    }
  }

  close(): void {
    this.isClosed = true;
    this.index.close();
  }

  private discard(file: string): void {
    this.remover.remove(join(this.files, file));
  }

  private unwritable({ shown }: CacheSource, cause: unknown): StorageError {
    const fix = `Check that ${this.files} is writable and its disk has room, or lower the service's \`disk\`.`;
    const message = `${shown} cannot be stored: ${messageOf(cause)}. ${fix}`;
    return new StorageError('UNAVAILABLE', message, { cause });
  }
}
