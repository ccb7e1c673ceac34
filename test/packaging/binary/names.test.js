// Which program the binary is, and what it says as itself.
import { copyFileSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { VERSION } from '../../../src/protocol/version.ts';
import { Lab, ROOT, run } from '../../support/nodes.js';
import { BareUser, BINARY } from './support.js';

const PROGRAMS = readdirSync(join(ROOT, 'bin'));

t.test('it is each program of the package, by the name of a link or by its first argument', async (t) => {
  const lab = Lab.of(t);
  for (const program of PROGRAMS) {
    symlinkSync(BINARY, lab.path(program));
    const { stdout } = await run([process.execPath, join(ROOT, 'bin', program), '--help']);
    t.match(stdout, new RegExp(`^${program} `));
    t.hasStrict(await run([lab.path(program), '--help']), { code: 0, stdout, stderr: '' }, program);
    t.hasStrict(await run([BINARY, program, '--help']), { code: 0, stdout, stderr: '' }, program);
  }
});

t.test("a copy under one program's name still starts the others", async (t) => {
  const user = new BareUser(t);
  user.binary = user.project.path('memcli');
  copyFileSync(BINARY, user.binary);
  t.match(await user.run(['node', 'start', '--port', '0', '-m', '8mb']), { code: 0, stdout: 'is running' });
});

t.test('as itself it lists its programs, and refuses any other word', async (t) => {
  const { code, stdout } = await run([BINARY]);
  t.equal(code, 0);
  for (const program of PROGRAMS) t.match(stdout, new RegExp(`^  ${program} +\\w`, 'm'));
  t.hasStrict(await run([BINARY, '--help']), { code: 0, stdout });
  for (const word of ['stats', 'constructor', '-e', '']) {
    const stderr = `error: \`memcloud\` has no program "${word}".\n\n${stdout}`;
    t.hasStrict(await run([BINARY, word]), { code: 2, stdout: '', stderr }, word);
  }
  t.notMatch((await run([BINARY, '\x1b[2J'])).stderr, '\x1b');
});

t.test("--version is MemCloud's, not Node's", async (t) => {
  t.hasStrict(await run([BINARY, '--version']), { code: 0, stdout: `${VERSION}\n` });
});

/** Folders of packages' own sources, which their source maps make look like packages. */
const OWN_SOURCES = ['@js-sdsl/.build-data', '@modelcontextprotocol/core-internal'];

/** The packages that the checkout's own build has bundled, by its source maps. */
function packagesInCheckout() {
  return readdirSync(join(ROOT, 'dist'))
    .filter((file) => file.endsWith('.map'))
    .flatMap((file) => JSON.parse(readFileSync(join(ROOT, 'dist', file), 'utf8')).sources)
    .flatMap((source) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(source)?.[1] ?? [])
    .filter((name) => !OWN_SOURCES.includes(name));
}

t.test('it holds the licences of Node and of every dependency, and they lie beside it too', async (t) => {
  const { stdout } = await run([BINARY, 'licenses']);
  t.ok(stdout === readFileSync(join(dirname(BINARY), 'THIRD_PARTY_LICENSES.txt'), 'utf8'));
  t.ok(stdout.includes('Copyright Node.js contributors'));
  for (const file of [
    'esbuild/LICENSE.md',
    'preact/LICENSE',
    'fast-uri/LICENSE',
    'better-sqlite3/LICENSE',
    'yargs-parser/LICENSE.txt',
  ]) {
    t.ok(stdout.includes(readFileSync(join(ROOT, 'node_modules', file), 'utf8').trim()), file);
  }
  const listed = [...stdout.matchAll(/^={80}\n(\S+) \d|^It contains (\S+):$/gm)].map(
    ([, name, inner]) => name ?? inner,
  );
  const bundled = packagesInCheckout();
  t.ok(bundled.includes('libp2p'));
  t.strictSame(
    bundled.filter((name) => !listed.includes(name)),
    [],
  );
  t.notOk(listed.includes('tap'));
  t.hasStrict(await run(['sh', '-c', '"$0" licenses | head -n 1', BINARY]), { code: 0, stderr: '' });
});
