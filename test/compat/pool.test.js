// Members of two releases as one pool: membership, values, repair and metrics.
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { digest, failureOf } from '../support/local.js';
import { inParallel, KiB, Lab, linked, MiB, until } from '../support/nodes.js';
import { bytesFor, holdersOf, misread, numbered, statOf, untilNo, writeAll } from '../support/pool.js';
import { bulk, RespClient } from '../support/redis.js';
import { testEachRelease } from '../support/releases.js';
import { bothWays, startOn, steadyWrites, VALUE_BYTES } from './support.js';

const namesOf = (devices) => devices.map(({ name }) => name).sort();

async function pair(visitor, host, answer) {
  const asked = await visitor.admin.connect(host.address);
  const request = await host.untilRequestFrom(visitor);
  const { peer } = await visitor.admin.pollConnection(host.address);
  await host.admin.consent(visitor.info.id, answer);
  return [request.code, (peer ?? asked.peer).code];
}

async function mixedPool(t, one, other) {
  const lab = Lab.of(t);
  // Every call to or from the laptop crosses releases.
  const [desktop, laptop, mini, guest] = await Promise.all(
    Object.entries({ desktop: one, laptop: other, mini: one, guest: one }).map(([name, release]) =>
      startOn(release, lab.node(name), ['-m', name === 'laptop' ? '96mb' : '64mb']),
    ),
  );
  const nodes = [desktop, laptop, mini];
  const untilRepaired = (members) => untilNo(members, 'underReplicated', 'catchingUp');

  await t.test('members pair by invite and by consent, and learn of each other by gossip', async (t) => {
    await laptop.join(desktop);
    const [shown, expected] = await pair(mini, laptop, 'trust');
    t.equal(shown, expected, 'both sides show the same code');
    await linked(nodes);
    for (const node of nodes)
      t.same(namesOf(await node.admin.trusted()), namesOf(nodes.filter((each) => each !== node)));
    await untilRepaired(nodes);
  });

  await t.test('concurrent writes through every member are read through every member', async (t) => {
    const keys = nodes.map(({ name }) => numbered(`${name}:`, 200));
    await Promise.all(nodes.map((node, at) => writeAll(node, keys[at], KiB)));
    for (const node of nodes) {
      t.same(await misread(node, keys.flat(), KiB), [], `through ${node.name}`);
      t.same(await node.cloud.keys(), keys.flat().sort());
    }
    t.same(await holdersOf(laptop, keys[1]), namesOf(nodes));
    const copies = (await statOf(nodes, 'keys')).reduce((sum, count) => sum + count);
    t.equal(copies, 2 * keys.flat().length, 'both releases place a key on the same two members');
  });

  await t.test('the last write wins, whichever release makes it', async (t) => {
    const keys = numbered('turn:', 30);
    for (const [writer, reader] of [
      [desktop, laptop],
      [laptop, mini],
      [mini, laptop],
    ]) {
      await Promise.all(keys.map((key) => writer.cloud.set(key, writer.name, { replicas: 3 })));
      const values = await Promise.all(keys.map(async (key) => String(await reader.cloud.get(key))));
      t.same(values, Array(keys.length).fill(writer.name));
    }
    // Three copies could not be rebuilt once a member is gone.
    await Promise.all(keys.map((key) => laptop.cloud.delete(key)));
  });

  for (const [writer, reader] of [
    [desktop, laptop],
    [laptop, desktop],
  ]) {
    await t.test(
      `${reader.name} reads and frees the large values and blocks of ${writer.name}`,
      async (t) => {
        const bytes = bytesFor(writer.name, 3 * MiB + 17);
        await writer.cloud.set('large', bytes, { replicas: 3 });
        t.equal(digest(await reader.cloud.get('large')), digest(bytes));
        t.same(await buffer(reader.cloud.getStream('large', { start: 2 * MiB })), bytes.subarray(2 * MiB));
        for (const peer of [writer, reader]) {
          const options = peer === writer ? {} : { peer: peer.name };
          const stream = await writer.cloud.storeStream([bytes, bytes], options);
          for (const node of [writer, reader])
            t.equal(
              digest(await buffer(node.cloud.loadStream(stream))),
              digest(Buffer.concat([bytes, bytes])),
            );
          t.equal(await reader.cloud.free(stream), true);
        }
        const block = await writer.cloud.store('small', { peer: reader.name });
        t.same((await writer.cloud.inspect(block)).holders, [reader.name]);
        t.equal(String(await reader.cloud.load(block)), 'small');
        t.same([await reader.cloud.free(block), await reader.cloud.delete('large')], [true, true]);
        t.match(await failureOf(writer.cloud.load(block)), { code: 'NOT_FOUND' });
        await untilNo(nodes, 'chunks');
      },
    );

    await t.test(`${reader.name} sees the deletes, TTLs and modes of ${writer.name}`, async (t) => {
      const [deleted, brief, lasting] = ['deleted:', 'brief:', 'lasting:'].map((prefix) =>
        numbered(prefix, 20),
      );
      await writeAll(reader, deleted, KiB);
      t.notOk((await Promise.all(deleted.map((key) => writer.cloud.delete(key)))).includes(false));
      t.same(await reader.cloud.keys('deleted:*'), []);
      await writeAll(writer, lasting, KiB, { ttlMs: 600_000, mode: 'cache' });
      const seen = await Promise.all(lasting.map((key) => reader.cloud.inspect(key)));
      t.same(
        seen.filter(({ ttlMs, mode }) => !(ttlMs > 500_000 && ttlMs <= 600_000 && mode === 'cache')),
        [],
      );
      await writeAll(writer, brief, KiB, { ttlMs: 200 });
      await until('the keys expire', async () => (await reader.cloud.keys('brief:*')).length === 0);
    });
  }

  // If the releases disagree here, each of the increments fails slowly in turn.
  await t.test(
    'concurrent Redis INCRs through all members each count once',
    { timeout: 90_000 },
    async (t) => {
      const counters = numbered('counter:', 20);
      const clients = await Promise.all(nodes.map(({ socket }) => RespClient.open(t, socket)));
      const increments = counters.flatMap((key) => Array(10).fill(['INCR', key]));
      const replies = await Promise.all(clients.map((client) => client.pipeline(...increments)));
      t.same(
        replies.flat().sort(),
        counters.flatMap(() => numbered('', 30).map((n) => `:${Number(n) + 1}\r\n`)).sort(),
      );
      for (const client of clients)
        t.same(await client.pipeline(...counters.map((key) => ['GET', key])), Array(20).fill(bulk('30')));
    },
  );

  await t.test('stats and the overview cover the members of the other release', async (t) => {
    for (const [asker, member] of [
      [desktop, laptop],
      [laptop, desktop],
    ]) {
      t.match(await asker.cloud.stats(), { peers: 2, pool: { limitBytes: 224 * MiB } });
      const { apiUrl, token } = await asker.admin.openHttp();
      const request = { method: 'POST', headers: { authorization: `Bearer ${token}` } };
      const figures = await until(`${asker.name} has the metrics of ${member.name}`, async () => {
        const { report } = await (await fetch(`${apiUrl}/api/Overview`, request)).json();
        return report.members.find(({ name }) => name === member.name).figures;
      });
      const { keys } = await member.cloud.stats();
      t.equal(figures.keys, keys);
      t.ok(figures.counters.writes >= 200 && figures.pinnedBytes > 0);
      t.match(await asker.admin.holdings(member.name), { name: member.name, inReach: true, keys });
    }
  });

  await t.test('a guest shares the data, and then leaves', async (t) => {
    await pair(guest, laptop, 'allow');
    await linked([...nodes, guest]);
    t.same(await misread(guest, numbered('laptop:', 200), KiB), []);
    await guest.admin.leave();
    await linked(nodes);
    await untilRepaired(nodes);
  });

  await t.test('killing a member under writes loses no write that had two copies', async (t) => {
    const large = numbered('large:', 4);
    await writeAll(laptop, large, MiB + 1, { replicas: 2 });
    const survivors = [desktop, laptop];
    const writes = steadyWrites(t, survivors, 'kill');
    await until('writes are under way', () => writes.count() > 100);
    await mini.kill();
    const countAtKill = writes.count();
    await until('writes go on', () => writes.count() > countAtKill + 100);
    const { replicated } = await writes.stop();
    t.ok(replicated.length > 100);
    await linked(survivors);
    await untilRepaired(survivors);
    for (const node of survivors) {
      t.same(await misread(node, replicated, VALUE_BYTES), [], `through ${node.name}`);
      t.same(await misread(node, large, MiB + 1), []);
    }
    await until('repair has given every value its second copy', async () => {
      const seen = await Promise.all([...large, ...replicated].map((key) => desktop.cloud.inspect(key)));
      return seen.every(({ copies }) => copies === 2);
    });
  });

  await t.test('a member that the other release removes hands off its data first', async (t) => {
    await mini.start();
    await linked(nodes);
    await untilRepaired(nodes);
    const [small, large] = [numbered('single:', 100), numbered('single-large:', 2)];
    await writeAll(mini, small, KiB, { replicas: 1 });
    await writeAll(mini, large, MiB + 1, { replicas: 1 });
    t.ok((await holdersOf(laptop, small)).includes('mini'));
    await laptop.admin.removeTrust('mini');
    await until('the removal reaches the desktop', async () => (await desktop.admin.trusted()).length === 1);
    await mini.kill();
    t.same([await misread(desktop, small, KiB), await misread(desktop, large, MiB + 1)], [[], []]);
  });

  await t.test('a flush deletes from both releases', async (t) => {
    const keys = await desktop.cloud.keys();
    t.same(await laptop.cloud.flush({ all: true }), { deleted: keys.length, unreachable: [] });
    const left = [];
    await inParallel(
      keys.length,
      32,
      async (at) => (await desktop.cloud.has(keys[at])) && left.push(keys[at]),
    );
    t.same(left, []);
    await untilNo([desktop, laptop], 'keys', 'chunks');
  });
}

testEachRelease(t, (t, old) =>
  bothWays(t, old, (one, other) => `the ${one} release invites the ${other} one`, mixedPool),
);
