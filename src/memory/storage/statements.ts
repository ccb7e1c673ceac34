import type Sqlite from 'better-sqlite3';
import type { Database } from '../../platform/database.js';

export type Statements = <Row = unknown>(source: string) => Sqlite.Statement<unknown[], Row>;

/** Prepares each statement at its first use, so that SQL can stand in the method that runs it. */
export function statementsOf(database: Database): Statements {
  const prepared = new Map<string, Sqlite.Statement>();
  return <Row>(source: string) => {
    let statement = prepared.get(source);
    if (!statement) prepared.set(source, (statement = database.prepare(source)));
    return statement as Sqlite.Statement<unknown[], Row>;
  };
}
