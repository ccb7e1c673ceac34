import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Database, openDatabase } from '../../../platform/database.js';

const MIGRATIONS = [
  `CREATE TABLE services (name TEXT PRIMARY KEY, record TEXT NOT NULL) STRICT;
   CREATE TABLE consents (label TEXT PRIMARY KEY, member TEXT NOT NULL) STRICT;
   CREATE TABLE requests (id TEXT PRIMARY KEY, job TEXT NOT NULL, bytes INTEGER NOT NULL, finished_at INTEGER) STRICT;
   CREATE INDEX requests_by_age ON requests (finished_at, bytes);
   -- A request's payload, and once it is done, its result.
   CREATE TABLE bodies (id TEXT PRIMARY KEY REFERENCES requests ON DELETE CASCADE, data BLOB NOT NULL) STRICT;`,
];

type Statement = ReturnType<Database['prepare']>;

/** memrun's SQLite database. The first write creates it, so a node that never sees a service has no such file. */
export class Storage {
  private readonly path: string;
  private database: Database | undefined;
  private readonly statements = new Map<string, Statement>();

  constructor(folder: string) {
    this.path = join(folder, 'services.db');
    if (existsSync(this.path)) this.open();
  }

  read<Row>(sql: string, ...values: unknown[]): Row[] {
    return this.database ? (this.prepare(sql).all(values) as Row[]) : [];
  }

  write(sql: string, ...values: unknown[]): void {
    this.prepare(sql).run(values);
  }

  transaction<T>(work: () => T): T {
    return this.open().transaction(work)();
  }

  close(): void {
    this.database?.close();
  }

  private prepare(sql: string): Statement {
    let statement = this.statements.get(sql);
    if (!statement) this.statements.set(sql, (statement = this.open().prepare(sql)));
    return statement;
  }

  private open(): Database {
    return (this.database ??= openDatabase(this.path, MIGRATIONS, 'power loss'));
  }
}
