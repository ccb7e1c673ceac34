// The files that the binary must copy out to run: esbuild's executable and SQLite's addon.
import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { UNPACKED_FILE_TTL_MS } from '../../../src/platform/unpack.ts';
import { handlerSource } from '../../support/handlers.js';
import { needs } from '../../support/requirements.js';
import { BareUser } from './support.js';

function newUser(t) {
  const user = new BareUser(t);
  const folder = join(user.node.home, 'unpacked');
  const file = user.project.write('one.ts', handlerSource({ name: 'one' }, 'svc.handler(() => 1);'));
  const pathOf = (name) =>
    join(
      folder,
      fs.readdirSync(folder).find((entry) => entry.endsWith(`-${name}`)),
    );
  return { user, folder, file, pathOf, serve: () => user.serve(t, file) };
}

const SERVING = { url: /^http:/ };
const permissionsOf = (path) => fs.statSync(path).mode & 0o777;

t.test('first starts at once all work, and leave one private copy', async (t) => {
  const { folder, pathOf, serve } = newUser(t);
  for (const started of await Promise.all(Array.from({ length: 5 }, serve))) t.match(started, SERVING);
  t.equal(fs.readdirSync(folder).filter((entry) => entry.includes('esbuild')).length, 1);
  t.strictSame([folder, pathOf('esbuild')].map(permissionsOf), [0o700, 0o700]);
});

t.test('a copy that is intact is used again, and a damaged one is replaced before it runs', async (t) => {
  const { pathOf, serve } = newUser(t);
  await serve();
  const path = pathOf('esbuild');
  const [original, { ino }] = [fs.readFileSync(path), fs.statSync(path)];
  await serve();
  t.equal(fs.statSync(path).ino, ino);

  for (const [damage, write] of Object.entries({
    'cut short': () => fs.writeFileSync(path, original.subarray(0, 4096), { mode: 0o700 }),
    'changed in one byte': () => fs.writeFileSync(path, Buffer.from(original).fill(0, 0, 1), { mode: 0o700 }),
    'not executable': () => fs.writeFileSync(path, original, { mode: 0o600 }),
    'a folder': () => fs.mkdirSync(path),
  })) {
    fs.rmSync(path);
    write();
    t.match(await serve(), SERVING, damage);
    t.ok(fs.readFileSync(path).equals(original), damage);
  }
});

t.test('a node whose addon was damaged comes back with its services', async (t) => {
  const { user, file, pathOf } = newUser(t);
  await user.startNode();
  t.match(await user.run(['memrun', 'deploy', file]), { code: 0 });
  await user.run(['memcli', 'node', 'stop']);
  fs.truncateSync(pathOf('better_sqlite3.node'), 4096);
  await user.startNode();
  t.hasStrict(await user.run(['memrun', 'invoke', 'one', '--sync']), { code: 0, stdout: '1\n' });
});

t.test("other versions' copies and a crash's drafts go once they have lain unused", async (t) => {
  const { folder, pathOf, serve } = newUser(t);
  await serve();
  const own = pathOf('esbuild');
  const [unused, inUse, draft] = [join(folder, '0-esbuild'), join(folder, '1-esbuild'), `${own}.draft`];
  for (const path of [unused, inUse, draft]) fs.writeFileSync(path, '');
  const longAgo = new Date(Date.now() - 2 * UNPACKED_FILE_TTL_MS);
  for (const path of [own, unused, draft]) fs.utimesSync(path, longAgo, longAgo);
  t.match(await serve(), SERVING);
  t.strictSame(
    [own, unused, inUse, draft].filter((path) => fs.existsSync(path)),
    [own, inUse],
  );
});

t.test('a folder that others can write to is closed to them, and a link is refused', async (t) => {
  const { user, folder, serve } = newUser(t);
  fs.mkdirSync(folder, { recursive: true });
  fs.chmodSync(folder, 0o777);
  t.match(await serve(), SERVING);
  t.equal(permissionsOf(folder), 0o700);

  fs.renameSync(folder, user.lab.path('elsewhere'));
  fs.symlinkSync(user.lab.path('elsewhere'), folder);
  t.match(await serve(), { code: 1, stderr: /cannot be unpacked .* it is a link.*Set MEMCLOUD_HOME/ });
});

t.test("another user's folder is refused", needs({ root: true }), async (t) => {
  const { folder, serve } = newUser(t);
  fs.mkdirSync(folder, { recursive: true });
  fs.chownSync(folder, 65534, 65534);
  t.match(await serve(), { code: 1, stderr: /belongs to another user/ });
  t.strictSame(fs.readdirSync(folder), []);
});
