import t from 'tap';
import { DRAIN_STALL_MS } from '../../../src/pool/repair/drain.ts';
import { Load, untilRepaired } from '../../support/faults.js';
import { Lan, needsLan } from '../../support/lan.js';
import { Lab, MiB, until } from '../../support/nodes.js';
import { bytesFor, misread, numbered } from '../../support/pool.js';

t.test('callers see no error while other members stop', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb', successor: '64mb' });
  const [a, b, successor] = nodes;
  const load = new Load(t, [successor]);
  for (let round = 0; round < 4; round++) {
    await load.untilMore(100);
    await Promise.all([a.stop(), b.stop()]);
    await Promise.all([a.start(), b.start()]);
  }
  await load.stop();
  t.same(load.errors, []);
  t.same(await load.lostOn(successor), []);
});

t.test('when the only holder of a stream stops in good order', async (t) => {
  const nodes = await Lab.of(t).pool({ caller: '64mb', roomy: '256mb' });
  const [caller, roomy] = nodes;
  const value = bytesFor('stream', 24 * MiB);

  await t.test('a read that is under way goes on', async (t) => {
    await caller.cloud.storeStream([value], { key: 'stream' });
    const chunks = [];
    for await (const chunk of caller.cloud.getStream('stream')) {
      if (chunks.push(chunk) === 1) await roomy.stop();
    }
    t.ok(Buffer.concat(chunks).equals(value));
  });

  await t.test('a write that is under way goes on', async (t) => {
    await roomy.start();
    await untilRepaired(nodes);
    async function* stoppingHalfway() {
      yield value.subarray(0, 12 * MiB);
      await until('it has taken a part', async () => (await roomy.usedBytes()) > 4 * MiB);
      await roomy.stop();
      yield value.subarray(12 * MiB);
    }
    await caller.cloud.storeStream(stoppingHalfway(), { key: 'stream' });
    t.same(await misread(caller, ['stream'], value.length), []);
  });
});

t.test('one stream that takes long to move is handed off, with progress', needsLan('tc'), async (t) => {
  const lan = await Lan.of(t);
  const [leaver, successor] = await Promise.all([lan.start('leaver'), lan.start('successor')]);
  const size = (DRAIN_STALL_MS / 1000 + 4) * MiB;
  await leaver.cloud.storeStream([bytesFor('stream', size)], { key: 'stream' });
  await successor.join(leaver);
  await untilRepaired([leaver, successor]);
  await leaver.host.launch('tc qdisc add dev eth0 root tbf rate 8mbit burst 64kb latency 50ms'.split(' '))
    .done;

  const { code, stderr } = await leaver.cli(['node', 'stop']);
  t.equal(code, 0, stderr);
  t.ok(new Set(stderr.match(/[\d.]+ MiB to go/g)).size > 2, 'what is left shrinks');
  t.same(await misread(successor, ['stream'], size), []);
});

t.test('a host that stops leaves nothing with the guest whose visit ends with it', async (t) => {
  const lab = Lab.of(t);
  const [host, successor] = await lab.pool({ host: '64mb', successor: '64mb' });
  const guest = await lab.start('guest');
  await guest.admin.connect(host.address);
  await host.untilRequestFrom(guest);
  await host.admin.consent('guest', 'allow');
  await untilRepaired([host, successor, guest]);
  const keys = numbered('key:', 200);
  await Promise.all(keys.map((key) => host.cloud.set(key, bytesFor(key, 100), { replicas: 1 })));
  t.ok((await guest.cloud.stats()).keys > 0);

  await host.stop();
  await successor.untilConnectedTo();
  t.same(await misread(successor, keys, 100), []);
});
