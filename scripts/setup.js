// Installs and builds whatever is missing or out of date, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { lstatSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(what, command, ...args) {
  console.error(`${what}…`);
  // Standard output is left to the command that follows set-up.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const installed = 'node_modules/.package-lock.json';
// A linked node_modules is another checkout's, which `npm ci` would empty.
const isBorrowed = lstatSync('node_modules', { throwIfNoEntry: false })?.isSymbolicLink();
if (!isBorrowed && changedAt(installed) < changedAt('package-lock.json')) {
  run('Installing dependencies', 'npm', 'ci', '--include=dev', '--loglevel=error');
}

const sources = ['src', 'native'].flatMap((folder) =>
  readdirSync(folder, { recursive: true }).map((file) => join(folder, file)),
);
const inputs = [installed, 'package.json', 'scripts/build.js', ...sources];
if (inputs.some((file) => changedAt(file) > changedAt('dist/.built'))) {
  run('Building', process.execPath, 'scripts/build.js');
}
