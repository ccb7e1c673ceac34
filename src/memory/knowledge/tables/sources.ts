import type { Statements } from '../../storage/statements.js';
import type { Modality, Resource, SourceFilter } from '../api/types.js';
import { isoTime } from './items.js';
import type { StoredScope } from './scopes.js';

/** The version of a passage that must be read again, since one of its facts was deleted with another passage. */
export const UNREAD = 0;

export interface StoredPassage {
  readonly key: number;
  readonly id: string;
  readonly version: number;
  readonly resourceId: string;
}

/**
 * How a passage relates to an item. `whole`: the passage alone is the item's source. `part`: the item was written from
 * this passage and others. `echo`: the passage repeats the item, which does not depend on it.
 */
export type Role = 'whole' | 'part' | 'echo';

export interface PassageFilter extends Pick<
  SourceFilter,
  'resourceId' | 'resourceUrl' | 'resourceUrlPrefix'
> {
  readonly sourceIds?: readonly string[];
  readonly before?: number;
}

const PASSAGES = `SELECT passages.key, passages.id, version, resources.id AS resourceId
                  FROM resources JOIN passages ON resource = resources.key`;
const AMONG = 'IN (SELECT value FROM json_each(:keys))';

const keysOf = (passages: readonly StoredPassage[]): { keys: string } => ({
  keys: JSON.stringify(passages.map(({ key }) => key)),
});

/** Where items came from: resources, their passages, and which passages mention which items. Writes need a transaction. */
export class ItemSources {
  constructor(private readonly sql: Statements) {}

  resource(scope: StoredScope, column: 'id' | 'url' | 'digest', value: string): Resource | undefined {
    return this.selectResources(scope, `AND ${column} = ?`, value)[0];
  }

  digest(scope: StoredScope, resourceId: string): string | undefined {
    const select = this.sql<string>('SELECT digest FROM resources WHERE scope = ? AND id = ?');
    return select.pluck().get(scope.key, resourceId);
  }

  resources(scope: StoredScope): Resource[] {
    return this.selectResources(scope, 'ORDER BY key');
  }

  /** The one that an item came from first. */
  resourceOf(scope: StoredScope, itemKey: number): Resource | undefined {
    const first =
      'SELECT resource FROM mentions JOIN passages ON key = passage WHERE item = ? ORDER BY passage LIMIT 1';
    return this.selectResources(scope, `AND key = (${first})`, itemKey)[0];
  }

  passage(scope: StoredScope, id: string): StoredPassage | undefined {
    const select = this.sql<StoredPassage>(`${PASSAGES} WHERE passages.scope = ? AND passages.id = ?`);
    return select.get(scope.key, id);
  }

  passages(scope: StoredScope, filter: PassageFilter): StoredPassage[] {
    const { resourceId, resourceUrl, resourceUrlPrefix, sourceIds, before } = filter;
    const conditions = Object.entries({
      'resources.scope = ?': scope.key,
      'resources.id = ?': resourceId,
      'url = ?': resourceUrl,
      'instr(url, ?) = 1': resourceUrlPrefix,
      'source_id IN (SELECT value FROM json_each(?))': sourceIds && JSON.stringify(sourceIds),
      'at_ms < ?': before,
    }).filter(([, value]) => value !== undefined);
    return this.sql<StoredPassage>(`${PASSAGES} WHERE ${conditions.map(([sql]) => sql).join(' AND ')}`).all(
      ...conditions.map(([, value]) => value),
    );
  }

  /** The items to delete with these passages: those derived from one of them, with no other `whole` source. */
  dependents(passages: readonly StoredPassage[]): number[] {
    const keys = this.sql<number>(
      `SELECT DISTINCT item FROM mentions AS lost WHERE passage ${AMONG} AND role != 'echo' AND NOT EXISTS (
         SELECT 1 FROM mentions WHERE item = lost.item AND role = 'whole' AND +passage NOT ${AMONG})`,
    );
    return keys.pluck().all(keysOf(passages));
  }

  mentioning(itemKey: number): { id: string; role: Role }[] {
    return this.sql<{ id: string; role: Role }>(
      'SELECT id, role FROM mentions JOIN passages ON key = passage WHERE item = ?',
    ).all(itemKey);
  }

  hasOrigin(itemKey: number): boolean {
    return this.sql(`SELECT 1 FROM mentions WHERE item = ? AND role != 'echo'`).get(itemKey) !== undefined;
  }

  /** The time of the latest passage that mentions an item. One that has none counts from when it was memorized. */
  lastSaid(itemKey: number): number | undefined {
    const latest = this.sql<number | null>(
      `SELECT max(coalesce(at_ms, created_ms))
       FROM mentions JOIN passages ON passages.key = passage JOIN resources ON resources.key = resource WHERE item = ?`,
    );
    return latest.pluck().get(itemKey) ?? undefined;
  }

  /** Returns its key. */
  putResource(scope: StoredScope, { id, modality, url, createdAt }: Resource, digest: string): number {
    const put = this.sql<number>(
      `INSERT INTO resources (scope, id, modality, url, digest, created_ms) VALUES (?, ?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET modality = excluded.modality, digest = excluded.digest RETURNING key`,
    );
    return put.pluck().get(scope.key, id, modality, url, digest, Date.parse(createdAt)) ?? 0;
  }

  /** An existing passage keeps its resource, although its line in that resource may change. */
  putPassage(scope: StoredScope, resource: number, id: string, sourceId: string, atMs: number | null): void {
    this.sql(
      `INSERT INTO passages (scope, id, resource, version, source_id, at_ms) VALUES (?, ?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET source_id = iif(resource = excluded.resource, excluded.source_id, source_id),
                                 version = iif(version = ${UNREAD}, excluded.version, version)`,
    ).run(scope.key, id, resource, scope.version, sourceId, atMs);
  }

  /** Marks the passages that mention these items, but for those with the IDs in `except`. */
  markUnread(itemKeys: readonly number[], except: readonly string[]): void {
    if (itemKeys.length === 0) return;
    this.sql(
      `UPDATE passages SET version = ${UNREAD} WHERE key IN (SELECT passage FROM mentions WHERE item ${AMONG})
       AND id NOT IN (SELECT value FROM json_each(:except))`,
    ).run({ keys: JSON.stringify(itemKeys), except: JSON.stringify(except) });
  }

  mention(scope: StoredScope, itemKey: number, passageId: string, role: Role): void {
    const insert = 'INSERT OR IGNORE INTO mentions SELECT ?, key, ? FROM passages WHERE scope = ? AND id = ?';
    this.sql(insert).run(itemKey, role, scope.key, passageId);
  }

  /** Deletes passages, and any resource that has none left. */
  removePassages(scope: StoredScope, passages: readonly StoredPassage[]): void {
    this.sql(`DELETE FROM passages WHERE key ${AMONG}`).run(keysOf(passages));
    const remove = this.sql(`DELETE FROM resources WHERE scope = ? AND id = ?
                             AND NOT EXISTS (SELECT 1 FROM passages WHERE resource = resources.key)`);
    for (const id of new Set(passages.map(({ resourceId }) => resourceId))) remove.run(scope.key, id);
  }

  removeIfItemless(scope: StoredScope, resourceId: string): void {
    this.sql(
      `DELETE FROM resources WHERE scope = ? AND id = ? AND NOT EXISTS (
         SELECT 1 FROM passages JOIN mentions ON passage = passages.key WHERE resource = resources.key)`,
    ).run(scope.key, resourceId);
  }

  private selectResources(scope: StoredScope, rest: string, ...values: unknown[]): Resource[] {
    return this.sql<{ id: string; modality: Modality; url: string | null; createdMs: number }>(
      `SELECT id, modality, url, created_ms AS createdMs FROM resources WHERE scope = ? ${rest}`,
    )
      .all(scope.key, ...values)
      .map(({ createdMs, ...row }) => ({ ...row, createdAt: isoTime(createdMs), user: scope.fields }));
  }
}
