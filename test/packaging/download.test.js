// install.sh with MEMCLOUD_RELEASE_URL, against a server on loopback that holds a real release.
import { once } from 'node:events';
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { builtBinary } from '../support/binary.js';
import { digest } from '../support/local.js';
import { Lab, MiB, ROOT } from '../support/nodes.js';
import { needs } from '../support/requirements.js';
import { INSTALL, Newcomer } from './newcomer.js';
import { succeed } from './support.js';

const NAME = `memcloud-${process.platform}-${process.arch}.tar.gz`;
const lab = Lab.of(t);
await builtBinary();
await succeed([process.execPath, join(ROOT, 'packaging/build-archive.js'), '--fast', lab.folder]);
const [archive, checksum] = [NAME, `${NAME}.sha256`].map((name) => readFileSync(lab.path(name)));

/** Resolves with the environment that points install.sh at these files. Like GitHub, it redirects to them. */
async function serve(t, files) {
  const contents = { [`/files/${NAME}`]: files.archive, [`/files/${NAME}.sha256`]: files.checksum };
  const server = createServer(({ url }, response) => {
    if (url.startsWith('/v1/')) response.writeHead(302, { location: url.replace('v1', 'files') }).end();
    else response.writeHead(contents[url] === undefined ? 404 : 200).end(contents[url]);
  }).listen(0, '127.0.0.1');
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return { MEMCLOUD_RELEASE_URL: `http://127.0.0.1:${server.address().port}/v1/` };
}

const toolsWith = (fetcher) => [
  fetcher,
  'gzip',
  'tar',
  'uname',
  process.platform === 'linux' ? 'sha256sum' : 'shasum',
];

function damaged(bytes) {
  const copy = Buffer.from(bytes);
  copy[copy.length >> 1] ^= 1;
  return copy;
}

/** A release whose checksum is right, and whose binary fails as one for another C library does. */
async function unrunnable() {
  const folder = lab.path('unrunnable');
  const names = ['LICENSE', 'THIRD_PARTY_LICENSES.txt', 'uninstall.sh', 'memcloud'];
  mkdirSync(folder);
  for (const name of names) writeFileSync(join(folder, name), '#!/no/such/loader\n');
  await succeed(['tar', '-czf', NAME, ...names], { cwd: folder });
  const bytes = readFileSync(join(folder, NAME));
  return { archive: bytes, checksum: digest(bytes) };
}

t.test('with curl', needs({ programs: ['curl'] }), async (t) => {
  const user = new Newcomer(t, toolsWith('curl'));
  const corrupt = await serve(t, { archive: damaged(archive), checksum });

  await t.test('a bad download installs nothing', async (t) => {
    for (const [what, env, stderr] of [
      ['one wrong bit', corrupt, 'does not have the SHA-256'],
      [
        'a file cut short',
        await serve(t, { archive: archive.subarray(0, MiB), checksum }),
        'does not have the SHA-256',
      ],
      ['an empty checksum', await serve(t, { archive, checksum: '' }), 'does not have the SHA-256'],
      ['no checksum', await serve(t, { archive }), '.sha256 could not be downloaded'],
      ['no archive', await serve(t, { checksum }), '.tar.gz could not be downloaded'],
      ['a binary that does not run', await serve(t, await unrunnable()), 'does not run on this machine'],
    ]) {
      t.match(await user.install(env), { code: 1, stderr }, what);
      t.strictSame(user.files, []);
    }
  });

  await t.test('a good one installs, from a script that is piped into sh', async (t) => {
    const line = ['sh', '-c', 'cat "$0" | sh -s -- --prefix="~/my programs"', INSTALL];
    await user.type(line, await serve(t, { archive, checksum }));
    t.match(await user.type(['memrun', '--help']), 'memrun deploy');
    t.match(readFileSync(join(user.prefix, 'lib/memcloud/THIRD_PARTY_LICENSES.txt'), 'utf8'), 'libp2p');
  });

  await t.test('a corrupt upgrade leaves the installed version', async (t) => {
    const state = () => [user.files, statSync(join(user.prefix, 'bin/memcli')).ino];
    const before = state();
    t.match(await user.install(corrupt), { code: 1 });
    t.strictSame(state(), before);
    await user.type([user.uninstall]);
    t.strictSame(user.files, []);
  });
});

t.test('with wget', needs({ programs: ['wget'] }), async (t) => {
  const user = new Newcomer(t, toolsWith('wget'));
  t.match(await user.install(await serve(t, { checksum })), { code: 1, stderr: 'could not be downloaded' });
  t.match(await user.install(await serve(t, { archive, checksum })), { code: 0, stdout: 'Installed' });
});
