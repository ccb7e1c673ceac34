import type { Statements } from '../../storage/statements.js';
import type { Scope } from '../api/types.js';

/** The most items that a scope can hold. Deleted items count too, until the scope is cleared. */
export const MAX_ITEMS_PER_SCOPE = 2 ** 24;
export const MAX_CACHED_SCOPES = 1000;

/** A scope as it was when it was read. Every query of the store takes one, and stays within it. */
export interface StoredScope {
  readonly key: number;
  readonly fields: Scope;
  readonly version: number;
  readonly removals: number;
  readonly places: number;
}

type ScopeRow = Omit<StoredScope, 'fields'>;

/** The key of the item at place 0. An item's place is its index in its scope, in the order of insertion. */
export const firstKey = (scope: StoredScope): number => scope.key * MAX_ITEMS_PER_SCOPE;
export const lastKey = (scope: StoredScope): number => firstKey(scope) + MAX_ITEMS_PER_SCOPE - 1;

export class Scopes {
  constructor(private readonly sql: Statements) {}

  /** A scope that has never been written to gets the key 0, which matches no row. */
  find(fields: Scope): StoredScope {
    const select = this.sql<ScopeRow>('SELECT key, version, removals, places FROM scopes WHERE fields = ?');
    return { key: 0, version: 0, removals: 0, places: 0, ...select.get(JSON.stringify(fields)), fields };
  }

  /** Begins the scope's next version, which the rows that are then written carry. */
  advance(fields: Scope): StoredScope {
    const json = JSON.stringify(fields);
    const { changes } = this.sql('UPDATE scopes SET version = version + 1 WHERE fields = ?').run(json);
    if (changes === 0) this.sql('INSERT INTO scopes (fields, version) VALUES (?, 1)').run(json);
    return this.find(fields);
  }

  takePlace(scope: StoredScope): number {
    const take = this.sql<number>('UPDATE scopes SET places = places + 1 WHERE key = ? RETURNING places - 1');
    return take.pluck().get(scope.key) ?? 0;
  }

  all(): Scope[] {
    const rows = this.sql<string>('SELECT fields FROM scopes ORDER BY key').pluck().all();
    return rows.map((json) => JSON.parse(json) as Scope);
  }

  remove(scope: StoredScope): void {
    this.sql('DELETE FROM scopes WHERE key = ?').run(scope.key);
  }
}
