import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type Sqlite from 'better-sqlite3';
import { badRequest, MemCloudError, messageOf, unavailable } from '../base/errors.js';
import { openSqlite } from './shipped.js';

export type Database = Sqlite.Database;

/**
 * Opens an SQLite file that only its owner may read, and brings it up to date. Its version is the number of
 * migrations that it has had, so a released migration never changes: a new one goes at the end.
 *
 * @param survives What a committed transaction outlasts. Only `power loss` waits for the disk.
 */
export function openDatabase(
  path: string,
  migrations: readonly string[],
  survives: 'crash' | 'power loss',
): Database {
  let database: Database | undefined;
  try {
    if (path !== ':memory:') {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      closeSync(openSync(path, 'a', 0o600)); // SQLite gives its other files the same mode.
    }
    database = openSqlite(path);
    migrate(database, migrations);
    database.pragma('journal_mode = WAL');
    database.pragma(`synchronous = ${survives === 'crash' ? 'NORMAL' : 'FULL'}`);
    return database;
  } catch (cause) {
    database?.close();
    if (cause instanceof MemCloudError) throw cause;
    throw unavailable(`${path} cannot be opened: ${messageOf(cause)}.`, { cause });
  }
}

function migrate(database: Database, migrations: readonly string[]): void {
  const version = database.pragma('user_version', { simple: true }) as number;
  if (version > migrations.length)
    throw badRequest(`${database.name} was written by a later MemCloud. Upgrade this one.`);
  if (version === migrations.length) return;
  database.transaction(() => {
    for (const migration of migrations.slice(version)) database.exec(migration);
    database.pragma(`user_version = ${migrations.length}`);
  })();
}
