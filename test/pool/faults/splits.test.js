import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { COLLECT_AFTER_MS } from '../../../src/pool/repair/garbage-collector.ts';
import { deleteAll, Load, setAll, total, untilRepaired, valuesOn } from '../../support/faults.js';
import { Lan, needsLan } from '../../support/lan.js';
import { KiB, linked, MiB, until } from '../../support/nodes.js';
import { bytesFor, misread, numbered, writeAll } from '../../support/pool.js';

const HOUR = 3_600_000;
const group = (name) => numbered(`${name}:`, 20);

async function split(lan, ...sides) {
  await lan.split(...sides);
  await Promise.all(sides.map(linked));
}

/** Members know each other's clocks only so well, so writes across a split must be apart to have an order. */
const later = () => sleep(1000);

t.test('a pool that splits and heals', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const nodes = await lan.pool(['a', 'b', 'c']);
  const [a, b, c] = nodes;
  const names = ['lastOnA', 'lastOnC', 'deletedOnA', 'deletedOnC', 'rewritten', 'expired', 'timed'];
  const [lastOnA, lastOnC, deletedOnA, deletedOnC, rewritten, expired, timed] = names.map(group);
  await setAll(a, [...lastOnA, ...lastOnC, ...rewritten, ...expired, ...timed], 'old');
  // With one copy, each side deletes keys that it does not hold.
  await setAll(a, [...deletedOnA, ...deletedOnC], 'old', { replicas: 1 });
  // The chunks of these are all on c, and the manifests wherever their keys belong.
  const [placed, replaced, dropped] = [numbered('placed:', 40), group('replaced'), group('dropped')];
  await writeAll(a, [...placed, ...replaced, ...dropped], 300 * KiB, { peer: 'c' });
  await untilRepaired(nodes);
  await split(lan, [a, b], [c]);

  await t.test('serves on each side', async (t) => {
    await setAll(c, lastOnA, 'first');
    await setAll(a, lastOnC, 'first');
    await deleteAll(c, rewritten);
    t.same(await valuesOn([c], lastOnA), ['first']);
    t.same(await valuesOn([a, b], lastOnC), ['first']);
    await writeAll(c, ['large'], 2 * MiB);

    await later();
    await setAll(a, [...lastOnA, ...rewritten, ...replaced], 'last');
    await setAll(c, lastOnC, 'last');
    await a.cloud.set('large', bytesFor('last', MiB));
    await deleteAll(b, [...deletedOnA, ...dropped]);
    await deleteAll(c, deletedOnC);
    await setAll(c, expired, 'brief', { ttlMs: 200 });
    await setAll(c, timed, 'last', { ttlMs: HOUR });
    await until('the brief values expire', async () =>
      (await valuesOn([c], expired)).every((value) => value === null),
    );
  });

  await t.test('keeps chunks whose manifest is unreachable', async (t) => {
    const areThere = await Promise.all(placed.map((key) => c.cloud.has(key)));
    t.ok(areThere.includes(false), 'some manifests are on the other side');
    // Longer than a whole pool takes to collect them.
    await sleep(COLLECT_AFTER_MS + 2000);
    t.ok((await total([c], 'chunks')) >= 2 * (placed.length + replaced.length + dropped.length));
  });

  await lan.heal();
  await linked(nodes);
  const gone = [...deletedOnA, ...deletedOnC, ...dropped, ...expired];
  const written = [...lastOnA, ...lastOnC, ...rewritten, ...replaced, ...timed];

  await t.test('agrees on the last write, delete or expiry', async (t) => {
    t.same(await valuesOn(nodes, written), ['last']);
    t.same(await valuesOn(nodes, gone), [null]);
    t.ok((await c.cloud.get('large')).equals(bytesFor('last', MiB)));
    const { ttlMs } = await a.cloud.inspect(timed[0]);
    t.ok(ttlMs <= HOUR && ttlMs > 0.9 * HOUR, `${ttlMs} ms are left of an hour`);
  });

  await t.test('collects surplus copies, orphan chunks and tombstones, and nothing else', async (t) => {
    const kept = [...written, ...placed, 'large'];
    const counts = () => Promise.all(['keys', 'chunks', 'tombstones'].map((field) => total(nodes, field)));
    const wanted = [2 * kept.length, 2 * placed.length + 2 * 4, 0];
    await until('they are collected', async () => `${await counts()}` === `${wanted}`, 60_000);
    t.same((await b.cloud.keys()).sort(), kept.sort());
    t.same(await valuesOn(nodes, gone), [null]);
    t.same(await misread(b, placed, 300 * KiB), []);
  });
});

t.test(
  'a member whose address changes under load fails no call and loses no write',
  needsLan(),
  async (t) => {
    const nodes = await (await Lan.of(t)).pool(['a', 'b', 'roamer']);
    const [a, b, roamer] = nodes;
    const load = new Load(t, [a, b]);
    await load.untilMore(300);
    await roamer.host.changeAddress();
    const isFound = async ({ cloud }) =>
      (await cloud.peers()).some(
        ({ state, address }) => state === 'connected' && address.startsWith(`${roamer.host.address}:`),
      );
    await until('both find it there', async () => (await isFound(a)) && isFound(b), 60_000);
    await load.untilMore(300);
    await load.stop();
    t.same(load.errors, []);
    await untilRepaired(nodes);
    for (const node of nodes) t.same(await load.lostOn(node), []);
  },
);

t.test('clocks an hour ahead and behind lose no later write and change no TTL', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const nodes = [];
  for (const [name, shiftMs] of Object.entries({ right: 0, ahead: HOUR, behind: -HOUR })) {
    const node = (await lan.host(name)).node();
    const preload = new URL(`../../support/shifted-clock.js?by=${shiftMs}`, import.meta.url);
    node.prefix = [...node.prefix, 'env', `NODE_OPTIONS=--import=${preload}`];
    nodes.push(node);
  }
  const [right, ahead, behind] = await Promise.all(nodes.map((node) => node.start()));
  for (const node of [ahead, behind]) await node.join(right);
  await untilRepaired(nodes);
  const [{ lastApproved }] = await ahead.admin.trusted();
  t.ok(lastApproved > Date.now() + HOUR / 2, 'the shift is in force');

  const timed = nodes.flatMap(({ name }) => group(name));
  for (const node of nodes) await setAll(node, group(node.name), 'timed', { ttlMs: HOUR / 2 });
  await split(lan, [right], [ahead], [behind]);
  const [forwards, backwards, deleted] = ['forwards', 'backwards', 'deleted'].map(group);
  await Promise.all([setAll(behind, forwards, 'behind'), setAll(ahead, [...backwards, ...deleted], 'ahead')]);
  await later();
  await setAll(right, [...forwards, ...backwards], 'right');
  await later();
  await Promise.all([setAll(ahead, forwards, 'ahead'), setAll(behind, backwards, 'behind')]);
  await deleteAll(behind, deleted);
  await lan.heal();
  await linked(nodes);

  t.same(await valuesOn(nodes, forwards), ['ahead']);
  t.same(await valuesOn(nodes, backwards), ['behind']);
  t.same(await valuesOn(nodes, deleted), [null]);
  for (const { cloud, name } of nodes) {
    const ttls = await Promise.all(timed.map(async (key) => (await cloud.inspect(key)).ttlMs));
    t.same(
      ttls.filter((ttlMs) => ttlMs > HOUR / 2 || ttlMs < 0.4 * HOUR),
      [],
      `the TTLs on ${name}`,
    );
  }
});
