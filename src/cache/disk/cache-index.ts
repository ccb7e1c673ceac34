import { rmSync } from 'node:fs';
import type { Statement } from 'better-sqlite3';
import * as z from 'zod';
import { asError, codeOf, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { SECOND } from '../../base/units.js';
import { type Database, openDatabase } from '../../platform/database.js';
import { type CacheEntry, digest, fileMetadata } from '../model/entry.js';

/** How long changes to the LRU order may stay unsaved. */
const CACHE_RECENCY_MS = 5 * SECOND;

const MIGRATIONS = [
  `CREATE TABLE entries (
     key TEXT PRIMARY KEY, file TEXT NOT NULL, size INTEGER NOT NULL, sha256 TEXT NOT NULL, validator TEXT,
     fetchedAt INTEGER NOT NULL, isLocal INTEGER NOT NULL, lastUse INTEGER NOT NULL
   ) STRICT, WITHOUT ROWID`,
];

const rows = z.array(
  fileMetadata.extend({
    key: digest,
    file: z.string(),
    isLocal: z.int().transform(Boolean),
    lastUse: z.int(),
  }),
);

/** The index of one service's files, in SQLite. It is read once, and from then on only written. */
export class CacheIndex {
  private readonly statements: Record<'put' | 'delete' | 'touch', Statement>;
  /** Uses are numbered rather than timed, so that a clock that is set back changes no order. */
  private readonly unsavedUses = new Map<string, number>();
  private timer: NodeJS.Timeout | undefined;

  /** Returns the entries with the least recently used first. A damaged index is replaced by an empty one. */
  static open(path: string, log: Log): { index: CacheIndex; entries: CacheEntry[] } {
    try {
      return CacheIndex.read(path, log);
    } catch (error) {
      if (!meansDamage(error)) throw error;
      log.warn(`${path} is damaged, so that cache starts empty.`);
      for (const suffix of ['-wal', '-shm', '']) rmSync(path + suffix, { force: true });
      return CacheIndex.read(path, log);
    }
  }

  private static read(path: string, log: Log): { index: CacheIndex; entries: CacheEntry[] } {
    const database = openDatabase(path, MIGRATIONS, 'crash');
    try {
      const entries = rows.parse(database.prepare('SELECT * FROM entries ORDER BY lastUse').all());
      return { index: new CacheIndex(database, entries.at(-1)?.lastUse ?? 0, log), entries };
    } catch (error) {
      database.close();
      throw error;
    }
  }

  private constructor(
    private readonly database: Database,
    private lastUse: number,
    private readonly log: Log,
  ) {
    this.statements = {
      put: database.prepare(
        'REPLACE INTO entries VALUES (@key, @file, @size, @sha256, @validator, @fetchedAt, @isLocal, @lastUse)',
      ),
      delete: database.prepare('DELETE FROM entries WHERE key = ?'),
      touch: database.prepare('UPDATE entries SET lastUse = ? WHERE key = ?'),
    };
  }

  put(entry: CacheEntry): void {
    const row = { ...entry, isLocal: Number(entry.isLocal), lastUse: ++this.lastUse };
    this.write(() => this.statements.put.run(row));
  }

  delete(key: string): void {
    this.unsavedUses.delete(key);
    this.write(() => this.statements.delete.run(key));
  }

  /** Records a use in memory. Uses are saved later in a batch, so that a cache hit writes nothing. */
  touch(key: string): void {
    this.unsavedUses.set(key, ++this.lastUse);
    this.timer ??= setTimeout(() => this.saveUses(), CACHE_RECENCY_MS).unref();
  }

  batch<T>(work: () => T): T {
    this.write(() => this.database.exec('BEGIN'));
    try {
      return work();
    } finally {
      this.write(() => this.database.inTransaction && this.database.exec('COMMIT'));
    }
  }

  close(): void {
    this.saveUses();
    this.database.close();
  }

  private saveUses(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.write(() =>
      this.database.transaction(() => {
        for (const [key, use] of this.unsavedUses) this.statements.touch.run(use, key);
      })(),
    );
    this.unsavedUses.clear();
  }

  /** A failed write is only logged, because the next start drops rows with no file and files with no row. */
  private write(change: () => unknown): void {
    try {
      if (this.database.open) change();
    } catch (error) {
      this.log.warn(`${this.database.name} cannot be written: ${messageOf(error)}.`);
    }
  }
}

function meansDamage(error: unknown): boolean {
  const code = codeOf(asError(error).cause ?? error) ?? '';
  return error instanceof z.ZodError || /^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(code);
}
