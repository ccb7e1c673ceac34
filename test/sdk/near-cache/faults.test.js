import { execFileSync } from 'node:child_process';
import {
  closeSync,
  copyFileSync,
  existsSync,
  fstatSync,
  openSync,
  renameSync,
  rmSync,
  truncateSync,
} from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { freeze, setAll, untilRepaired } from '../../support/faults.js';
import { Lab, linked, until } from '../../support/nodes.js';
import { numbered } from '../../support/pool.js';
import { needs } from '../../support/requirements.js';
import { clientOf, read, Reader, untilHit } from './support.js';

const counterFileOf = (node) => join(node.home, 'near-cache');

async function writeMany(reader, writer) {
  for (let write = 0; write < 100; write++) await reader.write(writer);
}

for (const ending of ['stop', 'kill']) {
  t.test(`after a lone node's ${ending}, its counters are invalid before the next node serves`, async (t) => {
    const lab = Lab.of(t);
    const node = await lab.start('solo');
    t.notOk(existsSync(counterFileOf(node)), 'there is no file until a client asks');
    const reader = await Reader.start(t, lab, node, node, 'k');
    const fd = openSync(counterFileOf(node));
    t.teardown(() => closeSync(fd));
    t.equal(fstatSync(fd).mode & 0o777, 0o600);

    await node[ending]();
    t.equal(fstatSync(fd).size === 0, ending === 'stop');
    await node.start();
    t.equal(fstatSync(fd).size, 0);
    await reader.write(node);
    await reader.untilHit();
    t.equal(await reader.stop(), '');
  });
}

t.test('three members, of which the first has a reader in a tight loop', async (t) => {
  const lab = Lab.of(t);
  const nodes = await lab.pool({ a: '16mb', b: '16mb', c: '16mb' });
  const [a, b, c] = nodes;

  /** Runs `fault`, which must write the reader's key, and then checks that hits resume and none was stale. */
  const neverStale = (name, fault) =>
    t.test(name, async (t) => {
      await untilRepaired(nodes);
      const reader = await Reader.start(t, lab, a, b, name);
      await fault(reader);
      await linked(nodes);
      await reader.write(c);
      await reader.untilHit();
      t.equal(await reader.stop(), '');
    });

  for (const ending of ['stop', 'kill']) {
    await neverStale(`another member writes during the node's ${ending}`, async (reader) => {
      const ended = a[ending]();
      await writeMany(reader, b);
      await ended;
      await reader.write(b);
      await a.start();
    });
  }

  await neverStale('the node is frozen', async (reader) => {
    const wake = freeze(a);
    await writeMany(reader, b).finally(wake);
  });

  await neverStale('the node and the client are frozen together', async (reader) => {
    const wakers = [freeze(reader), freeze(a)];
    await reader.write(b).finally(() => wakers.forEach((wake) => wake()));
  });

  await neverStale('another member is killed', async (reader) => {
    await c.kill();
    await reader.write(b);
    await c.start();
  });

  await t.test('a client that has not yet seen its node die serves nothing stale', async (t) => {
    await untilRepaired(nodes);
    const cloud = clientOf(t, a);
    await b.cloud.set('k', 'old');
    await untilHit(cloud, 'k');
    // The event loop does not turn here, so only the lease can stop a hit.
    process.kill(a.info.pid, 'SIGKILL');
    const [program, ...args] = b.command(['set', 'k', 'new']);
    execFileSync('env', ['-u', 'NODE_OPTIONS', `MEMCLOUD_HOME=${b.home}`, program, ...args]);
    await t.rejects(cloud.get('k'), { name: 'MemCloudError' });
  });
});

t.test('a lone node', async (t) => {
  const node = await Lab.of(t).start('solo');
  const path = counterFileOf(node);
  const keys = numbered('key:', 20);

  async function readsAfter(t, damage) {
    const cloud = clientOf(t, node);
    await setAll(node, keys, 'old');
    for (const key of keys) await untilHit(cloud, key);
    damage();
    await setAll(node, keys, 'new');
    const reads = await Promise.all(keys.map((key) => read(cloud, key)));
    t.same(reads, Array(keys.length).fill({ isHit: false, text: 'new' }));
    return cloud;
  }

  for (const [what, damage] of Object.entries({
    removed: () => rmSync(path),
    truncated: () => truncateSync(path, 0),
    'replaced by a copy': () => (copyFileSync(path, `${path}.copy`), renameSync(`${path}.copy`, path)),
  })) {
    await t.test(`recovers when its counter file is ${what}`, async (t) => {
      const cloud = await readsAfter(t, damage);
      for (const client of [clientOf(t, node), cloud]) t.equal(await untilHit(client, keys[0]), 'new');
      await node.cloud.set(keys[0], 'newer');
      t.equal((await read(cloud, keys[0])).text, 'newer');
    });
  }

  await t.test('serves reads while it cannot write the file', needs({ programs: ['prlimit'] }), async (t) => {
    const limit = (size) => execFileSync('prlimit', ['--pid', String(node.info.pid), `--fsize=${size}:`]);
    const cloud = await readsAfter(t, () => limit(4096));
    t.equal((await read(clientOf(t, node), keys[0])).text, 'new');
    limit('unlimited');
    t.equal(await untilHit(cloud, keys[0]), 'new');
  });

  await t.test('gives no hits once the lease has ended by the wall clock alone', async (t) => {
    const cloud = clientOf(t, node);
    await untilHit(cloud, keys[0]);
    // This is how a process sees a sleep of its machine.
    const { now } = Date;
    Date.now = () => now() + 1000;
    const reading = read(cloud, keys[0]);
    Date.now = now;
    t.equal((await reading).isHit, false);
  });

  await t.test('gives no hits for long while it is frozen', async (t) => {
    const cloud = clientOf(t, node, { timeoutMs: 1000 });
    await untilHit(cloud, keys[0]);
    t.teardown(freeze(node));
    const fails = () =>
      cloud.get(keys[0]).then(
        () => undefined,
        (error) => error,
      );
    t.match(await until('a read fails', fails), { code: 'TIMEOUT' });
  });
});
