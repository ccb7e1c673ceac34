import t from 'tap';
import { byHolding, Load, total, untilRepaired } from '../../support/faults.js';
import { KiB, Lab, linked, MiB, until } from '../../support/nodes.js';
import { bytesFor, misread, numbered, writeAll } from '../../support/pool.js';

const [SMALL, LARGE] = [numbered('small:', 500), numbered('large:', 6)];

async function poolWithData(t) {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb', c: '64mb' });
  await writeAll(nodes[0], SMALL, KiB);
  await writeAll(nodes[0], LARGE, MiB);
  return nodes;
}

async function lostOn(node) {
  return [...(await misread(node, SMALL, KiB)), ...(await misread(node, LARGE, MiB))];
}

t.test('killing one of three under load fails no call, and its copies are rebuilt unread', async (t) => {
  const [a, b, c] = await poolWithData(t);
  const load = new Load(t, [a, b]);
  await load.untilMore(600);
  await c.kill();
  await load.untilMore(600);
  await load.stop();
  t.same(load.errors, []);

  await untilRepaired([a, b]);
  await a.kill();
  t.same(await load.lostOn(b), []);
  t.same(await lostOn(b), []);
});

t.test('a member that is killed and restarted at once is given its copies again', async (t) => {
  const nodes = await poolWithData(t);
  const [a, b, c] = nodes;
  await c.kill();
  await c.start();
  await linked(nodes);
  t.same(await lostOn(c), [], 'it does not take its empty memory for misses');
  await untilRepaired(nodes);
  const hasTwoOfEach = async () => (await total(nodes, 'keys')) === 2 * (SMALL.length + LARGE.length);
  await t.resolves(until('the surplus copies are gone', hasTwoOfEach));
  await a.kill();
  t.same(await lostOn(b), []);
});

t.test('a rolling restart of all three, with no reads, loses nothing', async (t) => {
  await t.test('when each is stopped', async (t) => {
    const nodes = await poolWithData(t);
    await writeAll(nodes[0], ['single'], 3 * MiB, { replicas: 1 });
    for (const node of nodes) {
      await node.stop();
      await node.start();
    }
    t.same(await lostOn(nodes[2]), []);
    t.same(await misread(nodes[0], ['single'], 3 * MiB), []);
  });

  await t.test('when each is killed, once nothing is short of copies', async (t) => {
    const nodes = await poolWithData(t);
    for (const node of nodes) {
      await untilRepaired(nodes);
      await node.kill();
      await node.start();
    }
    t.same(await lostOn(nodes[2]), []);
  });
});

t.test('three copies survive the loss of two members at once', async (t) => {
  const [a, b, c] = await Lab.of(t).pool({ a: '64mb', b: '64mb', c: '64mb' });
  await writeAll(a, SMALL, KiB, { replicas: 3 });
  for (const key of LARGE) await a.cloud.storeStream([bytesFor(key, MiB)], { key, replicas: 3 });
  await Promise.all([a.kill(), b.kill()]);
  t.same(await lostOn(c), []);
  t.match(await c.json('inspect', LARGE[0]), { holders: ['c'], copies: 1, underReplicated: true });
});

t.test('a large read goes on when a holder is killed', async (t) => {
  const nodes = await Lab.of(t).pool({ reader: '8mb', b: '128mb', c: '128mb' });
  const [reader] = nodes;
  const value = bytesFor('large', 24 * MiB);
  await reader.cloud.set('large', value);
  const { holders } = await byHolding(nodes, 'large');
  t.same(holders, nodes.slice(1));

  // Which holder a read draws on is the pool's choice, so each is killed in turn.
  for (const holder of holders) {
    const chunks = [];
    for await (const chunk of reader.cloud.getStream('large')) {
      if (chunks.push(chunk) === 1) await holder.kill();
    }
    t.ok(Buffer.concat(chunks).equals(value), `without ${holder.name}`);
    await holder.start();
    await untilRepaired(nodes);
  }
});

t.test('a large write goes on when a member that takes it is killed', async (t) => {
  const [writer, b] = await Lab.of(t).pool({ writer: '8mb', b: '128mb', c: '128mb' });
  const value = bytesFor('large', 48 * MiB);
  const begun = until('b has taken a part of it', async () => (await b.usedBytes()) > MiB);
  await Promise.all([writer.cloud.set('large', value), begun.then(() => b.kill())]);
  t.same(await misread(writer, ['large'], value.length), []);
});
