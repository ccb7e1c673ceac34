// Writes release/memcloud: a copy of the Node that runs this script, with the programs and their files inside it.
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleBoot, bundlePrograms } from './bundle.js';
import { checkNode, writeExecutable } from './executable.js';
import { collectLicenses } from './licenses.js';

process.chdir(fileURLToPath(new URL('../..', import.meta.url)));

const LICENSES = 'THIRD_PARTY_LICENSES.txt';
/** The folders of dist/ that `readShipped` reads from. */
const SHIPPED_FOLDERS = ['dist/dashboard', 'dist/native', 'dist/pdf', 'dist/proto'];
/** What was bundled into those. */
const SHIPPED_PACKAGES = ['node_modules/preact', 'node_modules/unpdf'];

function shippedFiles() {
  const paths = SHIPPED_FOLDERS.flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  ).filter((path) => statSync(path).isFile());
  return Object.fromEntries(paths.map((path) => [relative('dist', path), readFileSync(path)]));
}

function nativeFiles() {
  const read = (specifier) => readFileSync(createRequire(import.meta.url).resolve(specifier));
  return {
    esbuild: read(`@esbuild/${process.platform}-${process.arch}/bin/esbuild`),
    'better_sqlite3.node': read('better-sqlite3/build/Release/better_sqlite3.node'),
  };
}

/** Building must not need a compiler for these, so a binary may go without them, and compile them at first use. */
function pagingFiles(buildFolder) {
  if (process.platform !== 'linux') return {};
  const files = {};
  for (const name of ['pager.so', 'launcher.node']) {
    const path = resolve(buildFolder, name);
    if (spawnSync('/bin/sh', ['native/build.sh', name, path], { stdio: 'inherit' }).status !== 0) {
      console.error(
        'warning: The library of `memcli run` was not compiled. Its first use will need a C compiler.',
      );
      return {};
    }
    files[`native/${name}`] = readFileSync(path);
  }
  return files;
}

async function build(buildFolder) {
  checkNode();
  const [boot, { source, cache, inputs }] = await Promise.all([bundleBoot(), bundlePrograms()]);
  const licenses = collectLicenses([...inputs, ...SHIPPED_PACKAGES]);
  const assets = { 'main.js': source, 'main.cache': cache, [LICENSES]: licenses };
  const executable = writeExecutable(buildFolder, boot, {
    ...assets,
    ...shippedFiles(),
    ...nativeFiles(),
    ...pagingFiles(buildFolder),
  });
  // By a rename, so that the last binary can go on running, and nobody starts half of this one.
  renameSync(executable, 'release/memcloud');
  writeFileSync(join('release', LICENSES), licenses);
}

mkdirSync('release', { recursive: true });
const buildFolder = mkdtempSync('release/.build-');
try {
  await build(buildFolder);
  const mebibytes = Math.round(statSync('release/memcloud').size / 2 ** 20);
  console.error(`Wrote release/memcloud: ${mebibytes} MiB, with Node ${process.version}.`);
} catch (error) {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(buildFolder, { recursive: true, force: true });
}
