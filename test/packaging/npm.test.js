// Real installs by npm, away from the checkout. Dependencies come from npm's cache, or else from the registry.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { handlerSource } from '../support/handlers.js';
import { Lab, ROOT } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { copyCheckout, succeed } from './support.js';

const lab = Lab.of(t);
const SQLITE = join(ROOT, 'node_modules/better-sqlite3');
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json')));
const versionOf = (name) => manifestOf(join(ROOT, 'node_modules', name)).version;

const env = {
  // better-sqlite3 takes the checkout's addon as its prebuilt one, instead of downloading or compiling it.
  npm_config_better_sqlite3_local_prebuilds: lab.folder,
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  npm_config_prefer_offline: 'true',
  npm_config_loglevel: 'error',
};
const npm = (cwd, ...args) => succeed(['npm', ...args, '--no-audit'], { cwd, env });

t.before(() => {
  const target = `node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  const prebuilt = lab.path(`better-sqlite3-v${versionOf('better-sqlite3')}-${target}.tar.gz`);
  return succeed(['tar', '-czf', prebuilt, '-C', SQLITE, 'build/Release/better_sqlite3.node']);
});

/** A repository of the files as they are now, with no dist/ and no node_modules, and without some of package.json. */
async function gitUrl(name, omittedFields) {
  const cwd = await copyCheckout(lab.path(name));
  await npm(cwd, 'pkg', 'delete', ...omittedFields);
  const commit = 'git -c user.name=test -c user.email=test@localhost -c commit.gpgsign=false commit -qm all';
  await succeed(['sh', '-c', `git init -q && git add . && ${commit}`], { cwd });
  return `git+${pathToFileURL(cwd)}`;
}

/** Starts a node, stores a value and invokes a service. Resolves with a function that runs more commands there. */
async function doMainJob(t, bin, cwd) {
  const node = lab.node('installed');
  const sh = (line) =>
    succeed(['sh', '-ec', line], { cwd, env: { ...node.env, PATH: `${bin}:${process.env.PATH}` } });
  const body = `svc.handler(async (ctx, { key }: { key: string }) => String(await ctx.pool.get(key)));`;
  writeFileSync(join(cwd, 'reader.mts'), handlerSource({ name: 'reader' }, body));
  t.equal(await sh('command -v memcli'), `${bin}/memcli\n`);
  await sh('memcli node start --port 0 -m 16mb; memcli set greeting hello; memrun deploy reader.mts');
  t.equal(await sh(`memrun invoke reader --sync --payload '{"key": "greeting"}'`), '"hello"\n');
  return sh;
}

/** The tools for tests and lint are most of the time of an install, and no part of the build. */
const TEST_TOOLS = Object.keys(manifestOf(ROOT).devDependencies)
  .filter((name) => !/^(typescript|preact|unpdf|@types\/.*)$/.test(name))
  .map((name) => `devDependencies[${name}]`);

const CONSUMER = `import { MemCloud } from 'memcloud';
import { mapHookEvent, MemoryClient } from 'memcloud/memory';
import { MemRun } from 'memcloud/run';
const [cloud, run] = [new MemCloud(), new MemRun()];
const { copies }: { copies: number } = await cloud.set('from', 'TypeScript');
// @ts-expect-error A key may be missing.
(await cloud.get('from')).length;
console.log(copies, await run.invoke<string>('reader', { key: 'from' }));
const memory = await MemoryClient.connect();
await memory.ingest(mapHookEvent({ sessionId: 's', eventType: 'UserPromptSubmit', content: 'Remember me' }));
console.log((await memory.search('remember'))[0]?.text);
await Promise.all([cloud.close(), run.close(), memory.close()]);
`;

t.test('the tarball installs globally', async (t) => {
  // It is built already, and other tests are using dist/.
  const tarball = lab.path((await npm(lab.folder, 'pack', '--silent', '--ignore-scripts', ROOT)).trim());
  const prefix = lab.path('my prefix');
  await npm(lab.folder, 'install', '--global', '--prefix', prefix, tarball);
  t.strictSame(readdirSync(join(prefix, 'bin')), readdirSync(join(ROOT, 'bin')));
  await doMainJob(t, join(prefix, 'bin'), lab.folder);
});

t.test(
  'a git URL installs as a dependency of a strict TypeScript project',
  needs({ programs: ['git'] }),
  async (t) => {
    const cwd = lab.path('my project');
    mkdirSync(cwd);
    writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
    await npm(
      cwd,
      'install',
      await gitUrl('repository', TEST_TOOLS),
      `@types/node@${versionOf('@types/node')}`,
    );
    const sh = await doMainJob(t, join(cwd, 'node_modules/.bin'), cwd);
    writeFileSync(join(cwd, 'use.mts'), CONSUMER);
    const tsc = [process.execPath, join(ROOT, 'node_modules/typescript/bin/tsc'), '--skipDefaultLibCheck'];
    await succeed([...tsc, '--strict', '--module', 'nodenext', '--types', 'node', 'use.mts', 'reader.mts'], {
      cwd,
    });
    const withMemory = `trap 'memory-daemon stop >&2' EXIT; memory-daemon start --port 0 >&2`;
    t.equal(await sh(`${withMemory}; node use.mjs`), '1 TypeScript\nRemember me\n');
  },
);

t.test(
  'a global install from a git URL, which npm would break, says what works',
  needs({ programs: ['git'] }),
  async (t) => {
    const url = await gitUrl('bare repository', ['dependencies', 'devDependencies']);
    await t.rejects(
      npm(lab.folder, 'install', '--global', '--prefix', lab.path('unused'), url),
      /pack the URL first/,
    );
  },
);
