// The single binary, for tests and benchmarks. It is built here unless release/ has one that is up to date.
import './fresh-build.js';
import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { link, withLock } from '../../scripts/lock.js';
import { BUILT, isStale, rebuild, ROOT } from '../../scripts/staleness.js';

const BINARY = 'release/memcloud';
const needsBuild = () => isStale(BINARY, [BUILT]);

function build() {
  // tap adds its loaders to every child's NODE_OPTIONS, so they are taken out again on the way.
  const command = ['-u', 'NODE_OPTIONS', process.execPath, join(ROOT, 'scripts/binary/build.js')];
  return promisify(execFile)('env', command);
}

/** Resolves with the path of release/memcloud. */
export async function builtBinary() {
  if (needsBuild()) await withLock('binary', () => needsBuild() && rebuild(BINARY, build));
  return join(ROOT, BINARY);
}

/** Resolves with a folder like bin/, in which each program is a link to the binary. */
export async function linksToBinary() {
  await builtBinary();
  const folder = join(ROOT, 'release/.links');
  mkdirSync(folder, { recursive: true });
  for (const program of readdirSync(join(ROOT, 'bin'))) link('../memcloud', join(folder, program));
  return folder;
}
