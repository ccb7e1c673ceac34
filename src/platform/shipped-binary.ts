/** The single binary's form of src/platform/shipped.ts, which says what each export is for. */
import Module from 'node:module';
import { getAsset, getRawAsset } from 'node:sea';
import { pathToFileURL } from 'node:url';
import Sqlite from 'better-sqlite3';
import { forgetLastStat } from './files.js';
import type * as Shipped from './shipped.js';
import { unpack } from './unpack.js';

/** The build gives NODE_OPTIONS this name in the binary's copy of Node: see scripts/binary/executable.js. */
export const NODE_FLAGS_VARIABLE = 'MEMCLOUD_OPT';

export const readShipped: typeof Shipped.readShipped = (name) => Buffer.from(getAsset(name));

export const commandFor: typeof Shipped.commandFor = (program) => [process.execPath, program];

interface Compilable extends Module {
  _compile(source: string, filename: string): void;
}

/** Code that comes from a code cache has no loader for `import()`, so this borrows a fresh module's. */
export const importFile: typeof Shipped.importFile = (path) => {
  forgetLastStat();
  const importer = new Module(__filename) as Compilable;
  importer._compile('module.exports = (url) => import(url);', __filename);
  return (importer.exports as (url: string) => Promise<unknown>)(pathToFileURL(path).href);
};

const unpackAsset = (name: string): string => unpack(name, new Uint8Array(getRawAsset(name) as ArrayBuffer));

let nativeBinding: string | undefined;

export const openSqlite: typeof Shipped.openSqlite = (path) => {
  nativeBinding ??= unpackAsset('better_sqlite3.node');
  return new Sqlite(path, { nativeBinding });
};

export const loadEsbuild: typeof Shipped.loadEsbuild = async () => {
  // esbuild reads this once, as it loads. A handler that `memrun serve` runs may bring an esbuild of its own.
  process.env.ESBUILD_BINARY_PATH = unpackAsset('esbuild');
  try {
    return await import('esbuild');
  } finally {
    delete process.env.ESBUILD_BINARY_PATH;
  }
};
