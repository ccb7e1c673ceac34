import { tooLarge } from '../../../base/errors.js';
import { plural } from '../../../base/text.js';
import type { Statements } from '../../storage/statements.js';
import { indexable } from '../../text/search-terms.js';
import type { Item, ItemFilter } from '../api/types.js';
import { cuesOf, wordCountOf } from '../rules/cues.js';
import type { ItemContent } from '../rules/fact.js';
import { attributeOf, fingerprintOf } from '../rules/fact-matching.js';
import { firstKey, lastKey, MAX_ITEMS_PER_SCOPE, type Scopes, type StoredScope } from './scopes.js';

export interface StoredItem extends ItemContent {
  readonly key: number;
  readonly id: string;
  readonly version: number;
  readonly thread: number;
  readonly successor: number | null;
  readonly createdMs: number;
  readonly updatedMs: number;
}

export interface ItemQuery extends Pick<
  ItemFilter,
  'category' | 'memoryType' | 'includeSuperseded' | 'limit'
> {
  readonly afterKey: number | undefined;
}

type ItemRow = Omit<StoredItem, 'extra'> & { extra: string };

const COLUMNS = `key, id, version, thread, superseded_by AS successor, summary, type AS memoryType, speaker,
                 at_ms AS atMs, extra, created_ms AS createdMs, updated_ms AS updatedMs`;

const MOST_WIPED = 1000;

export const isoTime = (ms: number): string => new Date(ms).toISOString();

function columnsOf(fact: ItemContent): Record<string, unknown> {
  return {
    ...fact,
    extra: JSON.stringify(fact.extra),
    words: wordCountOf(fact.summary),
    cues: cuesOf(fact.summary),
    fingerprint: fingerprintOf(fact),
    attribute: attributeOf(fact)?.name ?? null,
  };
}

/** The items, and the full-text index of their words. Writes need a transaction. */
export class Items {
  constructor(
    private readonly sql: Statements,
    private readonly scopes: Scopes,
  ) {}

  byId(scope: StoredScope, id: string): StoredItem | undefined {
    return this.select('scope = ? AND id = ?', scope.key, id)[0];
  }

  at(scope: StoredScope, place: number): StoredItem | undefined {
    return this.select('key = ?', firstKey(scope) + place)[0];
  }

  /** The current items that have this fingerprint, or that give a value to this attribute. */
  having(scope: StoredScope, column: 'fingerprint' | 'attribute', value: string): StoredItem[] {
    return this.select(`scope = ? AND ${column} = ? AND +superseded_by IS NULL`, scope.key, value);
  }

  list(scope: StoredScope, listing: ItemQuery): StoredItem[] {
    const { category = null, memoryType = null, includeSuperseded, afterKey = 0, limit = -1 } = listing;
    const where = `key BETWEEN :first AND :last AND (:all OR superseded_by IS NULL)
                   AND (:memoryType IS NULL OR type = :memoryType)
                   AND (:category IS NULL OR EXISTS (
                     SELECT 1 FROM links JOIN categories ON key = category WHERE item = items.key AND name = :category))
                   ORDER BY key LIMIT :limit`;
    const range = { first: Math.max(firstKey(scope), afterKey + 1), last: lastKey(scope) };
    return this.select(where, { ...range, all: Number(includeSuperseded), memoryType, category, limit });
  }

  /** The item and all that it took the place of, the newest first. */
  history({ key }: StoredItem): StoredItem[] {
    const line = `WITH RECURSIVE line (key) AS (
                    VALUES (?) UNION SELECT items.key FROM line JOIN items ON superseded_by = line.key)
                  SELECT key FROM line`;
    const newestFirst = 'ORDER BY key != ?, coalesce(at_ms, created_ms) DESC, key DESC';
    return this.select(`key IN (${line}) ${newestFirst}`, key, key);
  }

  /** The places of the items that match an FTS5 expression, superseded ones too. */
  matching(scope: StoredScope, expression: string): number[] {
    // The result is one JSON text, because returning a row to JavaScript costs ten times as much as finding it.
    const places = this.sql<string>(
      'SELECT json_group_array(rowid - :first) FROM search(:expression) WHERE rowid BETWEEN :first AND :last',
    );
    const range = { first: BigInt(firstKey(scope)), last: BigInt(lastKey(scope)) };
    return JSON.parse(places.pluck().get({ ...range, expression }) ?? '[]') as number[];
  }

  /** Searches find the item only after `index`. `thread` is that of the item that it follows, if any. */
  add(
    scope: StoredScope,
    id: string,
    fact: ItemContent,
    nowMs: number,
    thread?: number,
  ): Pick<StoredItem, 'key' | 'thread'> {
    const place = this.scopes.takePlace(scope);
    if (place >= MAX_ITEMS_PER_SCOPE) {
      const message = `This scope has had ${plural(MAX_ITEMS_PER_SCOPE, 'item')}. Clear it, or use another.`;
      throw tooLarge(message);
    }
    const added = { key: firstKey(scope) + place, thread: thread ?? place };
    this.sql(
      `INSERT INTO items (key, scope, id, version, thread, speaker, at_ms, words, cues, fingerprint, attribute, type,
                          created_ms, updated_ms, summary, extra)
       VALUES (:key, :scope, :id, :version, :thread, :speaker, :atMs, :words, :cues, :fingerprint, :attribute,
               :memoryType, :nowMs, :nowMs, :summary, :extra)`,
    ).run({ ...columnsOf(fact), ...added, scope: scope.key, id, version: scope.version, nowMs });
    return added;
  }

  update(scope: StoredScope, key: number, fact: ItemContent): void {
    this.sql(
      `UPDATE items SET version = :version, at_ms = :atMs, words = :words, cues = :cues, fingerprint = :fingerprint,
         attribute = :attribute, type = :memoryType, updated_ms = :nowMs, summary = :summary, extra = :extra
       WHERE key = :key`,
    ).run({ ...columnsOf(fact), key, version: scope.version, nowMs: Date.now() });
    this.sql('DELETE FROM search WHERE rowid = ?').run(BigInt(key));
    this.index(key, fact);
  }

  supersede(scope: StoredScope, key: number, successor: number): void {
    const update = this.sql('UPDATE items SET superseded_by = ?, version = ? WHERE key = ?');
    update.run(successor, scope.version, key);
  }

  /** Deletes items. The items that they had superseded become current again. */
  remove(keys: readonly number[]): void {
    const listed = JSON.stringify(keys);
    // Erasing a few rows' words in place is quick. For many rows, rewriting the index is quicker.
    const isMany = keys.length > MOST_WIPED;
    const command = this.sql('INSERT INTO search (search, rank) VALUES (?, ?)');
    if (isMany) command.run('secure-delete', 0n);
    this.sql('DELETE FROM search WHERE rowid IN (SELECT value FROM json_each(?))').run(listed);
    if (isMany) {
      command.run('optimize', null);
      command.run('secure-delete', 1n);
    }
    this.sql('DELETE FROM items WHERE key IN (SELECT value FROM json_each(?))').run(listed);
  }

  keys(scope: StoredScope): number[] {
    return this.sql<number>('SELECT key FROM items WHERE scope = ?').pluck().all(scope.key);
  }

  describe(scope: StoredScope, item: StoredItem): Item {
    const { key, id, summary, memoryType, speaker, atMs, extra, successor } = item;
    const sources = this.sql<{ resourceId: string; sourceId: string }>(
      `SELECT resources.id AS resourceId, source_id AS sourceId
       FROM mentions JOIN passages ON passages.key = passage JOIN resources ON resources.key = resource
       WHERE item = ? ORDER BY passage`,
    ).all(key);
    const categories = this.sql<string>(
      'SELECT name FROM links JOIN categories ON key = category WHERE item = ? ORDER BY name',
    );
    return {
      id,
      summary,
      memoryType,
      speaker,
      categories: categories.pluck().all(key),
      happenedAt: atMs === null ? null : isoTime(atMs),
      extra,
      resourceId: sources[0]?.resourceId ?? null,
      sourceIds: [...new Set(sources.map(({ sourceId }) => sourceId))],
      supersededBy: successor === null ? null : (this.select('key = ?', successor)[0]?.id ?? null),
      createdAt: isoTime(item.createdMs),
      updatedAt: isoTime(item.updatedMs),
      user: scope.fields,
    };
  }

  /**
   * A sentence of a document is also found by the heading that it stands under. FTS5 writes out what it has gathered
   * before any statement with a trigger, so many items are best indexed in a row.
   */
  index(key: number, { summary, extra: { heading } }: ItemContent): void {
    const text = typeof heading === 'string' ? `${summary}\n${heading}` : summary;
    this.sql('INSERT INTO search (rowid, text) VALUES (?, ?)').run(BigInt(key), indexable(text));
  }

  private select(where: string, ...values: unknown[]): StoredItem[] {
    const rows = this.sql<ItemRow>(`SELECT ${COLUMNS} FROM items WHERE ${where}`).all(...values);
    return rows.map((row) => ({ ...row, extra: JSON.parse(row.extra) as ItemContent['extra'] }));
  }
}
