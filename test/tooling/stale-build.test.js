// A test file never runs against a stale build. The real tooling runs here in a small project, whose build is quick.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { Lab, launch, ROOT, run, until } from '../support/nodes.js';

const TOOLING = [
  '.taprc',
  'scripts/lock.js',
  'scripts/setup.js',
  'scripts/staleness.js',
  'test/support/before.js',
  'test/support/fresh-build.js',
];

const FILES = {
  'package.json': '{ "name": "memcloud", "type": "module", "exports": "./dist/index.js" }',
  'tsconfig.json': '{}',
  'native/pager.c': '',
  'src/index.js': "export const edition = 'first';",
  'src/unused.js': '',
  'src/deep/unused.js': '',
  // Like the real build, it empties dist/ first and writes dist/.built last. A file named `hold` pauses it.
  'scripts/build.js': `
    import { appendFileSync, cpSync, existsSync, rmSync, writeFileSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    rmSync('dist', { recursive: true, force: true });
    cpSync('src', 'dist', { recursive: true });
    await import('../dist/index.js');
    appendFileSync('builds', '.');
    await sleep(200);
    for (let turns = 0; existsSync('hold') && turns < 3000; turns++) await sleep(20);
    writeFileSync('dist/.built', '');`,
  'test/edition.test.js': `
    import { edition } from 'memcloud';
    import './support/fresh-build.js';
    console.log('TAP version 14\\n1..1\\nok 1 - the ' + edition + ' edition');`,
};

const TEST_FILE = 'test/edition.test.js';
const REJECTED = { code: 1, stdout: /^$/, stderr: 'Run `npm run setup`' };

async function builtProject(t) {
  const cwd = Lab.of(t).folder;
  const path = (name) => join(cwd, name);
  const write = (name, text) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), text);
  };
  for (const name of TOOLING) cpSync(join(ROOT, name), path(name));
  for (const [name, text] of Object.entries(FILES)) write(name, text);
  symlinkSync(join(ROOT, 'node_modules'), path('node_modules'));
  const node = (...args) => run([process.execPath, ...args], { cwd });
  const project = {
    path,
    write,
    node,
    setUp: () => node('scripts/setup.js'),
    // With an empty environment, this tap inherits no settings from the one that runs the test.
    tap: () =>
      run(
        [
          'env',
          '-i',
          `PATH=${process.env.PATH}`,
          `HOME=${cwd}`,
          process.execPath,
          'node_modules/.bin/tap',
          '--reporter=tap',
          TEST_FILE,
        ],
        { cwd },
      ),
    builds: () => readFileSync(path('builds'), 'utf8').length,
    edit: (edition) => write('src/index.js', `export const edition = '${edition}';`),
    /** Starts a build of an edited source, and resolves with its process once it is paused. */
    async startHeldBuild() {
      const before = project.builds();
      project.edit('held');
      write('hold', '');
      const child = launch([process.execPath, 'scripts/setup.js'], { cwd });
      t.teardown(() => child.kill());
      await until('the build has read its sources', () => project.builds() > before);
      return child;
    },
  };
  await project.setUp();
  return project;
}

t.test('Node alone rejects the build after any change to its inputs, until it is rebuilt', async (t) => {
  const { path, write, node, setUp, edit, builds } = await builtProject(t);
  const changes = {
    'an edited source': () => edit('second'),
    'a new source': () => write('src/deep/new.js', ''),
    'a deleted source': () => rmSync(path('src/unused.js')),
    'a deleted source in a subfolder': () => rmSync(path('src/deep/unused.js')),
    'a source restored with an old date': () => (edit('restored'), utimesSync(path('src/index.js'), 1, 1)),
    'the C sources': () => write('native/pager.c', '\n'),
    'a script of the build': () => write('scripts/plugin.js', ''),
    'tsconfig.json': () => write('tsconfig.json', '{ }'),
    'package.json': () => write('package.json', `${FILES['package.json']}\n`),
  };
  for (const [what, change] of Object.entries(changes)) {
    change();
    t.match(await node(TEST_FILE), REJECTED, what);
    await setUp();
    t.match(await node(TEST_FILE), { code: 0, stdout: 'ok 1' });
  }
  await setUp();
  t.equal(builds(), 1 + Object.keys(changes).length, 'nothing is built while nothing has changed');
  edit('third');
  t.match(await node('--import', 'tsx', TEST_FILE), REJECTED, 'also with tsx');
});

t.test('tap rebuilds before it starts a file, and runs none if that fails', async (t) => {
  const { tap, edit, write } = await builtProject(t);
  edit('second');
  t.match(await tap(), { code: 0, stdout: 'ok 1 - the second edition' });
  write('src/index.js', 'not JavaScript');
  const { code, stdout } = await tap();
  t.not(code, 0);
  t.notMatch(stdout, 'ok 1 - the');
});

t.test("concurrent starts build once, also after a killed build's lock", async (t) => {
  const { startHeldBuild, path, node, setUp, builds } = await builtProject(t);
  const child = await startHeldBuild();
  child.kill('SIGKILL');
  await child.done;
  rmSync(path('hold'));
  t.match(await node(TEST_FILE), REJECTED, 'half a build is none');

  const start = async () => [(await setUp()).code, existsSync(path('dist/.built'))];
  t.same(await Promise.all(Array.from({ length: 6 }, start)), Array(6).fill([0, true]));
  t.equal(builds(), 3);
  t.match(await node(TEST_FILE), { code: 0, stdout: 'the held edition' });
});

t.test('an edit made during a build leaves it stale', async (t) => {
  const { startHeldBuild, path, node, edit } = await builtProject(t);
  const child = await startHeldBuild();
  edit('later');
  rmSync(path('hold'));
  t.match(await child.done, { code: 0 });
  t.match(await node(TEST_FILE), REJECTED);
});

t.test('a file that loaded the build before it was replaced is stopped', async (t) => {
  const { write, node, edit } = await builtProject(t);
  edit('second');
  write(
    'test/overtaken.js',
    `import 'memcloud';
    import { execFileSync } from 'node:child_process';
    execFileSync(process.execPath, ['scripts/setup.js']);
    await import('./support/fresh-build.js');`,
  );
  t.match(await node('test/overtaken.js'), { code: 1, stderr: 'Run the file again' });
});
