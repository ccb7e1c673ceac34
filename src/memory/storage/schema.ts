import { join } from 'node:path';
import { MiB } from '../../base/units.js';
import { type Database, openDatabase } from '../../platform/database.js';

/** Events are the source of truth. Everything else can be rebuilt from them, except grips that clients already hold. */
const MIGRATIONS = [
  `PRAGMA auto_vacuum = INCREMENTAL;

   -- seq is the order of arrival. It orders the events of one millisecond, and is never used twice.
   CREATE TABLE events (
     seq INTEGER PRIMARY KEY AUTOINCREMENT,
     id TEXT NOT NULL UNIQUE,
     session TEXT NOT NULL,
     at_ms INTEGER NOT NULL,
     type INTEGER NOT NULL,
     role INTEGER NOT NULL,
     metadata TEXT NOT NULL,
     text TEXT NOT NULL
   ) STRICT;
   CREATE INDEX events_by_time ON events (at_ms);
   CREATE INDEX events_by_session ON events (session, at_ms);

   -- Events whose place in the table of contents is still to be worked out.
   CREATE TABLE outbox (seq INTEGER PRIMARY KEY) STRICT;

   CREATE VIRTUAL TABLE search USING fts5 (
     text, content = '', contentless_delete = 1,
     tokenize = "porter unicode61 remove_diacritics 2 categories 'L* N* M* Co So'"
   );

   -- A segment is its session's events from (start_ms, first_seq) to (end_ms, last_seq). A period has no session.
   CREATE TABLE toc (
     id TEXT NOT NULL UNIQUE,
     level INTEGER NOT NULL,
     start_ms INTEGER NOT NULL,
     end_ms INTEGER NOT NULL,
     session TEXT,
     first_seq INTEGER,
     last_seq INTEGER,
     events INTEGER NOT NULL,
     version INTEGER NOT NULL,
     state TEXT NOT NULL,
     outline TEXT NOT NULL
   ) STRICT;
   CREATE INDEX toc_by_time ON toc (level, start_ms, first_seq, id, events);
   CREATE INDEX toc_by_session ON toc (session, start_ms, first_seq) WHERE session IS NOT NULL;
   CREATE INDEX toc_by_state ON toc (state, level, start_ms);

   CREATE TABLE grips (
     id TEXT NOT NULL UNIQUE,
     event_seq INTEGER NOT NULL REFERENCES events ON DELETE CASCADE,
     excerpt TEXT NOT NULL
   ) STRICT;
   CREATE INDEX grips_by_event ON grips (event_seq);

   CREATE TABLE jobs (name TEXT PRIMARY KEY, status TEXT NOT NULL) STRICT;

   CREATE TABLE state (timezone TEXT, indexed_seq INTEGER NOT NULL, event_count INTEGER NOT NULL) STRICT;
   INSERT INTO state VALUES (NULL, 0, 0);`,

  `-- The segments that the knowledge base has been given, as they were then.
   CREATE TABLE fed (
     first_seq INTEGER PRIMARY KEY REFERENCES events ON DELETE CASCADE,
     last_seq INTEGER NOT NULL,
     events INTEGER NOT NULL
   ) STRICT;`,

  `-- The index is made again, without the escapes of terminals and JSON.
   INSERT INTO search (search) VALUES ('delete-all');
   UPDATE state SET indexed_seq = 0;`,
];

export function databaseFile(folder: string): string {
  return join(folder, 'memory.db');
}

export function openMemoryDatabase(folder: string): Database {
  return openErasableDatabase(databaseFile(folder), MIGRATIONS);
}

export function openErasableDatabase(path: string, migrations: readonly string[]): Database {
  const database = openDatabase(path, migrations, 'crash');
  // This is always on, because a summary that was replaced long ago may quote an event that is forgotten later.
  database.pragma('secure_delete = ON');
  database.pragma(`journal_size_limit = ${16 * MiB}`);
  return database;
}
