// Earlier releases, built from git history. `Node`, `MemoryDaemon` and `Project` run one in the checkout's place.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { withLock } from '../../scripts/lock.js';
import { ROOT, run } from './nodes.js';
import { needs } from './requirements.js';

/** The commits of the releases that the checkout must work with. */
export const RELEASES = ['5c74252'];

/** git, ESLint, Prettier and `npm pack` all leave .tap/ out. */
const CACHE = join(ROOT, '.tap/releases');
const SQLITE = 'node_modules/better-sqlite3';
const SQLITE_ADDON = `${SQLITE}/build/Release/better_sqlite3.node`;

/** It is written last, into the release's folder, where the name `memcloud` means that release. */
const ENTRY_POINTS = `export * as sdk from 'memcloud';
export * as run from 'memcloud/run';
export * as memory from 'memcloud/memory';
`;

async function succeed(cwd, ...command) {
  const { NODE_EXTRA_CA_CERTS } = process.env; // npm may need them to reach the registry.
  const { code, stdout, stderr } = await run(command, { cwd, env: { NODE_EXTRA_CA_CERTS } });
  if (code !== 0) throw new Error(`${command.join(' ')} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Whether the checkout has the package at this path of a lock file, at the locked version. */
function isInstalled(path, { version, optional = false }) {
  const manifest = join(ROOT, path, 'package.json');
  // npm leaves out the optional packages that are for other platforms.
  return existsSync(manifest) ? JSON.parse(readFileSync(manifest)).version === version : optional;
}

async function install(root, packages) {
  const npm = (...args) => succeed(root, 'npm', ...args, '--prefix', root, '--loglevel=error');
  await npm('ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit');
  // Compiling SQLite takes minutes, and no other package needs its install script.
  if (isInstalled(SQLITE, packages[SQLITE])) cpSync(join(ROOT, SQLITE_ADDON), join(root, SQLITE_ADDON));
  else await npm('rebuild', 'better-sqlite3');
}

/** Resolves with the release's folder as `root`, and its entry points as `sdk`, `run` and `memory`. */
async function builtRelease(commit) {
  const { packages } = JSON.parse(await succeed(ROOT, 'git', 'show', `${commit}:package-lock.json`));
  const canShare = Object.entries(packages).every(([path, locked]) => !path || isInstalled(path, locked));
  // The name holds all that decides whether a build can be used, so that none is replaced under a running test.
  const name = `${commit}-${canShare ? 'shared' : `abi${process.versions.modules}`}`;
  const root = join(CACHE, name);
  const entryPoints = join(root, 'entry-points.js');

  await withLock(name, async () => {
    if (existsSync(entryPoints)) return;
    rmSync(root, { recursive: true, force: true });
    mkdirSync(root, { recursive: true });
    const archive = join(root, 'sources.tar');
    await succeed(ROOT, 'git', 'archive', '--output', archive, commit, '--', '.', ':!test');
    await succeed(root, 'tar', '-xf', archive);
    rmSync(archive);
    if (canShare) symlinkSync('../../../node_modules', join(root, 'node_modules'));
    else await install(root, packages);
    await succeed(root, process.execPath, 'scripts/build.js');
    writeFileSync(entryPoints, ENTRY_POINTS);
  });
  return { root, ...(await import(pathToFileURL(entryPoints))) };
}

/** Runs `body(t, release)` as a test for each earlier release. */
export function testEachRelease(t, body) {
  for (const commit of RELEASES)
    t.test(`release ${commit}`, needs({ commits: [commit] }), async (t) =>
      body(t, await builtRelease(commit)),
    );
}
