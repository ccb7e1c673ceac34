import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MemCloudError, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Entry, EntryLease, Incoming } from '../model/entry.js';
import { noRoom, Unstorable } from '../model/failures.js';
import type { Source } from '../origins/source.js';
import { Catalog } from './cache-index.js';
import { Lru } from './lru.js';
import { Remover } from './remover.js';
import { writeWhole } from './write-file.js';

/** How many files one service keeps. */
const MAX_CACHE_ENTRIES = 32_768;

export interface Terms {
  readonly signal: AbortSignal;
  /** Keys that must not be evicted for this file. */
  readonly spared?: ReadonlySet<string>;
  /** Is asked once the file is whole. One that is not current lasts only as long as its leases. */
  isCurrent(sha256: string): boolean;
}

/** One service's files on this node. It keeps the folder, the index and the order of use in step. */
export class Shelf {
  private readonly files: string;
  private readonly catalog: Catalog;
  private readonly remover: Remover;
  private readonly lru = new Lru<Entry>(MAX_CACHE_ENTRIES, {
    unlisted: ({ key }) => this.catalog.delete(key),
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
    const { catalog, entries } = Catalog.open(join(folder, 'index.db'), log);
    this.catalog = catalog;
    catalog.batch(() => {
      for (const entry of entries) {
        if (leftovers.delete(entry.file) && this.lru.reserve(entry.size)) this.lru.add(entry);
        else catalog.delete(entry.key);
      }
    });
    for (const file of leftovers) this.discard(file);
  }

  usage(): { entries: number; bytes: number } {
    return { entries: this.lru.count, bytes: this.lru.usedBytes };
  }

  resize(limitBytes: number): void {
    if (limitBytes !== this.lru.limitBytes) this.catalog.batch(() => this.lru.resize(limitBytes));
  }

  /** Counts as a use. An entry whose file has gone or changed in size is dropped. */
  find(key: string): Entry | undefined {
    const entry = this.lru.peek(key);
    if (!entry) return undefined;
    if (statSync(this.pathOf(entry), { throwIfNoEntry: false })?.size !== entry.size) {
      this.log.warn(`${this.pathOf(entry)} is missing or damaged, and will be fetched again.`);
      this.lru.remove(key);
      return undefined;
    }
    this.lru.touch(key);
    this.catalog.touch(key);
    return entry;
  }

  /** The entry was found in this turn of the event loop, or has a lease already. */
  lease(entry: Entry): EntryLease {
    let isHeld = true;
    this.lru.pin(entry);
    const release = (): void => {
      if (isHeld && !this.isClosed) this.lru.unpin(entry);
      isHeld = false;
    };
    return { entry, path: this.pathOf(entry), size: entry.size, release };
  }

  pathOf({ file }: Entry): string {
    return join(this.files, file);
  }

  remove(key: string): void {
    this.lru.remove(key);
  }

  /** Room is taken before the first byte where the size is known, and otherwise before each write. */
  async store(source: Source, incoming: Incoming, terms: Terms): Promise<EntryLease> {
    const file = randomUUID() + source.extension;
    let reservedBytes = 0;
    const growTo = (size: number): void => {
      terms.signal.throwIfAborted();
      if (size <= reservedBytes) return;
      if (!this.catalog.batch(() => this.lru.reserve(size - reservedBytes, terms.spared)))
        throw noRoom(this.service, source.shown, size, this.lru.limitBytes);
      reservedBytes = size;
    };
    try {
      growTo(incoming.size ?? 0);
      const written = await writeWhole(join(this.files, file), incoming, growTo);
      terms.signal.throwIfAborted();
      const { validator, fetchedAt, isLocal } = incoming;
      const entry = { key: source.key, file, ...written, validator, fetchedAt, isLocal };
      if (terms.isCurrent(entry.sha256)) {
        this.lru.add(entry);
        this.catalog.put(entry);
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
    this.catalog.close();
  }

  private discard(file: string): void {
    this.remover.remove(join(this.files, file));
  }

  private unwritable({ shown }: Source, cause: unknown): Unstorable {
    const fix = `Check that ${this.files} is writable and its disk has room, or lower the service's \`disk\`.`;
    return new Unstorable('UNAVAILABLE', `${shown} cannot be stored: ${messageOf(cause)}. ${fix}`, { cause });
  }
}
