// Tells whether the dependencies and the builds are up to date. It uses Node alone, because it runs before any install.
import { lstatSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
/** The last file that the build writes, so that a build which broke off counts as none. */
export const BUILT = 'dist/.built';

const INSTALLED = 'node_modules/.package-lock.json';
const INPUT_FOLDERS = ['src', 'native', 'scripts'];
const INPUT_FILES = ['package.json', 'tsconfig.json', INSTALLED];

const statOf = (path) => statSync(join(ROOT, path), { throwIfNoEntry: false });
const modifiedAt = (path) => statOf(path)?.mtimeMs ?? 0;

/** Unlike the modification time, this also moves when a file is replaced by an older one. A missing file is new. */
export const changedAt = (path) => statOf(path)?.ctimeMs ?? Infinity;

export function needsInstall() {
  // A linked node_modules is another checkout's, which `npm ci` would empty.
  const isBorrowed = lstatSync(join(ROOT, 'node_modules'), { throwIfNoEntry: false })?.isSymbolicLink();
  return !isBorrowed && modifiedAt(INSTALLED) < modifiedAt('package-lock.json');
}

/** Whether an input has changed since `output` was built. Folders are inputs too, which is how a deletion shows. */
export function isStale(output, furtherInputs = []) {
  const contents = INPUT_FOLDERS.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
  );
  const builtAt = modifiedAt(output);
  return [...INPUT_FILES, ...INPUT_FOLDERS, ...contents, ...furtherInputs].some(
    (input) => changedAt(input) > builtAt,
  );
}

/** Dates `output` from the start of its build, so that an edit made during the build leaves it stale. */
export async function rebuild(output, build) {
  const startedAt = new Date(Date.now() + 1); // File times are finer than milliseconds, so this rounds up.
  await build();
  utimesSync(join(ROOT, output), startedAt, startedAt);
}
