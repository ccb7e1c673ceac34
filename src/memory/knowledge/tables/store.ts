import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, MemCloudError, unavailable } from '../../../base/errors.js';
import type { Database } from '../../../platform/database.js';
import { expandPath } from '../../../platform/state-folder.js';
import { describeFailure } from '../../storage/failures.js';
import { openErasableDatabase } from '../../storage/schema.js';
import { statementsOf } from '../../storage/statements.js';
import type { Scope } from '../api/types.js';
import { Categories } from './categories.js';
import { Items, type StoredItem } from './items.js';
import { RankingColumnCache } from './ranking-columns.js';
import { KNOWLEDGE_FILE, MIGRATIONS } from './schema.js';
import { Scopes, type StoredScope } from './scopes.js';
import { ItemSources, type StoredPassage } from './sources.js';
import { Vectors } from './vectors.js';

function fileAt(path: string): string {
  if (path === ':memory:') return path;
  const absolute = expandPath(path);
  const isFolder = existsSync(absolute) ? statSync(absolute).isDirectory() : path.endsWith('/');
  return isFolder ? join(absolute, KNOWLEDGE_FILE) : absolute;
}

/** One database, which other processes may have open too. It knows no model and no pipeline. */
export class KnowledgeStore {
  readonly scopes: Scopes;
  readonly items: Items;
  readonly sources: ItemSources;
  readonly categories: Categories;
  readonly vectors: Vectors;
  readonly rankingColumns: RankingColumnCache;
  private readonly database: Database;

  constructor(path: string) {
    this.database = openErasableDatabase(fileAt(path), MIGRATIONS);
    const sql = statementsOf(this.database);
    this.scopes = new Scopes(sql);
    this.items = new Items(sql, this.scopes);
    this.sources = new ItemSources(sql);
    this.categories = new Categories(sql);
    this.vectors = new Vectors(sql);
    this.rankingColumns = new RankingColumnCache(sql);
  }

  /** Sees the scope as it is at one moment. */
  read<T>(fields: Scope, use: (scope: StoredScope) => T): T {
    return this.transact('deferred', () => use(this.scopes.find(fields)));
  }

  /** Makes all of the changes, or none. */
  write<T>(fields: Scope, change: (scope: StoredScope) => T): T {
    return this.atomically(() => change(this.scopes.advance(fields)));
  }

  atomically<T>(work: () => T): T {
    return this.transact('immediate', work);
  }

  /** A write that deletes. The write-ahead log, which has old copies of pages, is emptied after it. */
  erase<T>(fields: Scope, change: (scope: StoredScope) => T): T {
    const result = this.atomically(() => change(this.scopes.find(fields)));
    this.emptyLog();
    return result;
  }

  emptyLog(): void {
    this.database.pragma('wal_checkpoint(TRUNCATE)');
  }

  /**
   * Removes passages with the items that depend on them, and returns how many items those were.
   *
   * @param reread The IDs of the passages that have just been read again in those items' stead.
   */
  removePassages(
    scope: StoredScope,
    passages: readonly StoredPassage[],
    reread: readonly string[] = [],
  ): number {
    const dependents = this.sources.dependents(passages);
    this.sources.markUnread(dependents, reread);
    this.items.remove(dependents);
    this.sources.removePassages(scope, passages);
    return dependents.length;
  }

  /** Removes an item with its history, and the resources that nothing else came from. */
  removeItem(scope: StoredScope, item: StoredItem): void {
    const keys = this.items.history(item).map(({ key }) => key);
    const passages = keys.flatMap((key) => this.sources.mentioning(key));
    const resourceIds = passages.flatMap(({ id }) => this.sources.passage(scope, id)?.resourceId ?? []);
    this.items.remove(keys);
    for (const id of new Set(resourceIds)) this.sources.removeIfItemless(scope, id);
  }

  removeScope(scope: StoredScope): void {
    this.items.remove(this.items.keys(scope));
    this.scopes.remove(scope);
  }

  close(): void {
    this.database.close();
  }

  private transact<T>(mode: 'deferred' | 'immediate', work: () => T): T {
    if (!this.database.open) throw closed();
    try {
      return this.database.transaction(work)[mode]();
    } catch (cause) {
      if (!codeOf(cause)?.startsWith('SQLITE_')) throw cause;
      throw unavailable(`${this.database.name}: ${describeFailure(cause)}`, { cause });
    }
  }
}

export function closed(): MemCloudError {
  return new MemCloudError('NOT_RUNNING', 'The knowledge base has been closed.');
}
