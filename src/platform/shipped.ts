/**
 * All that depends on how the program was installed. This is the form for a checkout or an npm package: the single
 * binary is bundled with src/platform/shipped-binary.ts in its place.
 */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type Sqlite from 'better-sqlite3';
import type * as Esbuild from 'esbuild';
import { messageOf, unavailable } from '../base/errors.js';
import { forgetLastStat } from './files.js';

/** The variable from which a process that `commandFor` starts takes Node's own flags. */
export const NODE_FLAGS_VARIABLE = 'NODE_OPTIONS' as string;

function inPackage(...path: string[]): string {
  return join(dirname(createRequire(import.meta.url).resolve('memcloud/package.json')), ...path);
}

/** A file that the build wrote to `dist/`, such as `dashboard/app.js`. The name must not come from a user. */
export function readShipped(name: string): Buffer {
  return readFileSync(inPackage('dist', name));
}

/** The command line that runs one of the programs of this installation. Its paths are absolute. */
export function commandFor(program: string): [string, ...string[]] {
  return [process.execPath, inPackage('bin', program)];
}

/** Runs an ES module that is no part of the program. */
export function importFile(path: string): Promise<unknown> {
  forgetLastStat();
  return import(pathToFileURL(path).href);
}

/** Opens an SQLite file. The addon is loaded on first use, so a node with no services never loads it. */
export function openSqlite(path: string): Sqlite.Database {
  forgetLastStat();
  const Driver = createRequire(import.meta.url)('better-sqlite3') as typeof Sqlite;
  return new Driver(path);
}

export async function loadEsbuild(): Promise<typeof Esbuild> {
  forgetLastStat();
  try {
    return await import('esbuild');
  } catch (cause) {
    const message = `esbuild, which bundles handlers, cannot be loaded: ${messageOf(cause)}\nRun \`npm ci\` in MemCloud's folder.`;
    throw unavailable(message, { cause });
  }
}
