import { statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database } from '../../platform/database.js';
import { openSqlite } from '../../platform/shipped.js';
import type { Stats } from '../api/messages.js';
import type { RunTimeSliced } from './time-slicing.js';

export const TABLES = ['events', 'toc', 'grips', 'outbox', 'search'];
const PAGES_PER_STEP = 256;

type BtreePage = { tree: string; table: string; type: string; cells: number; bytes: number };

const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;
const numberOf = (database: Database, pragma: string): number =>
  database.pragma(pragma, { simple: true }) as number;

export function bytesOnDisk({ name }: Database): number {
  return sizeOf(name) + sizeOf(`${name}-wal`);
}

/** Visits every page, on a connection of its own so that writes go on meanwhile. */
export async function measure({ name }: Database): Promise<Stats> {
  const reader = openSqlite(name);
  try {
    const tables = TABLES.map((table) => ({ name: table, entries: 0, bytes: 0 }));
    const pages = reader.prepare<[], BtreePage>(
      `SELECT name AS tree, tbl_name AS "table", pagetype AS type, ncell AS cells, pgsize AS bytes
       FROM sqlite_schema CROSS JOIN dbstat USING (name)`,
    );
    let visited = 0;
    for (const page of pages.iterate()) {
      if (++visited % PAGES_PER_STEP === 0) await nextTurn();
      // FTS5 keeps its index in tables named after it, and a row for each entry in one of them.
      const table = tables.find((candidate) => candidate.name === page.table.split('_')[0]);
      if (!table) continue;
      table.bytes += page.bytes;
      if (page.type === 'leaf' && [table.name, 'search_docsize'].includes(page.tree))
        table.entries += page.cells;
    }
    const freeBytes = numberOf(reader, 'freelist_count') * numberOf(reader, 'page_size');
    const schemaVersion = numberOf(reader, 'user_version');
    return { tables, freeBytes, walBytes: sizeOf(`${name}-wal`), schemaVersion };
  } finally {
    reader.close();
  }
}

/** Returns the free pages to the file system, and empties the write-ahead log, which holds old versions of pages. */
export async function shrink(database: Database, runTimeSliced: RunTimeSliced): Promise<void> {
  await runTimeSliced(() => {
    const freeBefore = numberOf(database, 'freelist_count');
    database.exec(`PRAGMA incremental_vacuum(${PAGES_PER_STEP})`);
    return numberOf(database, 'freelist_count') < freeBefore;
  });
  database.pragma('wal_checkpoint(TRUNCATE)');
}
