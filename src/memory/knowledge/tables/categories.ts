import type { Statements } from '../../storage/statements.js';
import type { Category } from '../api/types.js';
import { DIGEST_SOURCES, digestOf } from '../rules/digest.js';
import type { DigestLine } from '../rules/fact.js';
import type { Topic } from '../rules/taxonomy.js';
import { firstKey, MAX_CACHED_SCOPES, type StoredScope } from './scopes.js';

export interface StoredCategory extends Topic {
  readonly key: number;
  readonly version: number;
  /** What a model wrote of the items that it has now, if one did. */
  readonly summary: string | null;
}

type CategoryOverview = Pick<Category, 'summary' | 'itemCount'>;

/** A scope has a row for a category from its first item on. Writes need a transaction. */
export class Categories {
  private readonly overviews = new Map<string, CategoryOverview>();

  constructor(private readonly sql: Statements) {}

  all(scope: StoredScope): StoredCategory[] {
    return this.sql<StoredCategory>(
      'SELECT key, name, description, version, summary FROM categories WHERE scope = ? ORDER BY name',
    ).all(scope.key);
  }

  /** The places of its items, superseded ones too. */
  members(scope: StoredScope, { key }: StoredCategory): number[] {
    const places = this.sql<string>('SELECT json_group_array(item - ?) FROM links WHERE category = ?');
    return JSON.parse(places.pluck().get(BigInt(firstKey(scope)), key) ?? '[]') as number[];
  }

  /** A category's summary and size. They take longer to compute than a search, so they are cached by its version. */
  overview(scope: StoredScope, category: StoredCategory): CategoryOverview {
    const name = `${scope.key} ${category.key} ${category.version}`;
    const overview = this.overviews.get(name) ?? {
      summary: digestOf(this.latest(category, DIGEST_SOURCES)),
      itemCount: this.count(category, scope),
    };
    if (this.overviews.size >= MAX_CACHED_SCOPES) this.overviews.clear();
    this.overviews.set(name, overview);
    return { ...overview, summary: category.summary ?? overview.summary };
  }

  /** Its last current items, in the order in which they were stored. */
  latest({ key }: StoredCategory, count: number): DigestLine[] {
    return this.sql<DigestLine>(
      `SELECT summary, speaker, at_ms AS atMs FROM links CROSS JOIN items ON key = item
       WHERE category = ? AND superseded_by IS NULL ORDER BY item DESC LIMIT ?`,
    )
      .all(key, count)
      .reverse();
  }

  link(scope: StoredScope, itemKey: number, { name, description }: Topic): void {
    this.sql(
      `INSERT INTO categories (scope, name, description) VALUES (?, ?, ?)
       ON CONFLICT DO UPDATE SET description = excluded.description WHERE description != excluded.description`,
    ).run(scope.key, name, description);
    const link = this.sql(
      'INSERT OR IGNORE INTO links SELECT key, ? FROM categories WHERE scope = ? AND name = ?',
    );
    link.run(itemKey, scope.key, name);
  }

  unlink(itemKey: number): void {
    this.sql('DELETE FROM links WHERE item = ?').run(itemKey);
  }

  setSummary(scope: StoredScope, name: string, summary: string): void {
    this.sql('UPDATE categories SET summary = ? WHERE scope = ? AND name = ?').run(summary, scope.key, name);
  }

  /** Counts current items: all links, minus the few superseded items, which an index finds without a scan. */
  private count({ key }: StoredCategory, scope: StoredScope): number {
    const count = this.sql<number>(
      `SELECT (SELECT count(*) FROM links WHERE category = :key) - count(*)
       FROM items INDEXED BY items_by_successor CROSS JOIN links ON category = :key AND item = key
       WHERE superseded_by >= :first AND superseded_by < :first + :places`,
    );
    return count.pluck().get({ key, first: firstKey(scope), places: scope.places }) ?? 0;
  }
}
