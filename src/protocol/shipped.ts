/** The files that ship with the program, and the program itself, wherever it was installed. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export type Program = 'memcli' | 'memnode' | 'memrun';

function inPackage(...path: string[]): string {
  return join(dirname(createRequire(import.meta.url).resolve('memcloud/package.json')), ...path);
}

/** A file that the build wrote to `dist/`, such as `dashboard/app.js`. The name must not come from a user. */
export function readShipped(name: string): Buffer {
  return readFileSync(inPackage('dist', name));
}

/** The command line that runs one of the programs of this installation. Its paths are absolute. */
export function commandFor(program: Program): [string, ...string[]] {
  return [process.execPath, inPackage('bin', program)];
}
