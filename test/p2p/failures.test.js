import t from 'tap';
import { MAX_SILENCE_MS } from '../../src/p2p/links/link.js';
import { Lan, needsLan } from '../support/lan.js';
import { linked, MiB, until } from '../support/nodes.js';
import { logOf, sharesData, untilDoctorSays } from './support.js';

/** Why a node lost its links, the latest last. */
const lossesOf = async (node) => (await logOf(node)).match(/(?<=Disconnected from ).*/g) ?? [];

t.test('with no mDNS and no command typed, the pool is whole again', needsLan(), async (t) => {
  const lan = await Lan.of(t);
  const nodes = await lan.pool(['laptop', 'desktop', 'server'], '--no-mdns');
  const [laptop, desktop, server] = nodes;
  const untilLaptopIsMissed = () => linked([desktop, server]);
  const recovers = async (t) => {
    await linked(nodes);
    t.ok(await sharesData(nodes));
    t.equal((await laptop.admin.info()).pid, laptop.info.pid);
    t.notMatch(await logOf(laptop), /warn/);
  };

  await t.test('after a member sleeps and wakes, and it blames no one for its own silence', async (t) => {
    process.kill(laptop.info.pid, 'SIGSTOP');
    await untilLaptopIsMissed().finally(() => process.kill(laptop.info.pid, 'SIGCONT'));
    t.same(await lossesOf(desktop), ['laptop: it has been silent for 4.5 s.']);
    await recovers(t);
    t.notMatch((await lossesOf(laptop)).join(), /silent/);
  });

  await t.test('after a cable is pulled and put back', async (t) => {
    await laptop.host.linkDown();
    await Promise.all([untilLaptopIsMissed(), laptop.untilConnectedTo()]);
    await untilDoctorSays(laptop, /desktop is not connected\. There is no route/);
    await laptop.host.linkUp();
    await recovers(t);
  });

  await t.test('after two members get new addresses at once', async (t) => {
    await Promise.all([laptop.host.changeAddress(), desktop.host.changeAddress()]);
    const expected = `${laptop.host.address}:${laptop.info.port}`;
    await until('the desktop has a direct link to the new address', async () =>
      (await desktop.cloud.peers()).some((p) => p.address === expected && p.state === 'connected' && !p.via),
    );
    await recovers(t);
  });

  await t.test('after a member is killed, which needs no silence to be noticed', async (t) => {
    await laptop.kill();
    await untilLaptopIsMissed();
    t.match((await lossesOf(desktop)).at(-1), /^laptop: (?!.*silent)/);
    await laptop.start();
    await recovers(t);
  });
});

t.test('mDNS reunites two members', needsLan(), async (t) => {
  const nodes = await (await Lan.of(t)).pool(['laptop', 'desktop']);
  const [laptop, desktop] = nodes;

  await t.test('when the interface of one vanishes, and both come back with new addresses', async (t) => {
    await laptop.host.removeInterface();
    await Promise.all(nodes.map((node) => node.untilConnectedTo()));
    t.match((await laptop.admin.info()).discovery, { state: 'failed', reason: /no network interface/ });
    // Both move before they can reach each other. A link between the old addresses would look alive for seconds.
    await desktop.host.changeAddress();
    laptop.host.takeNewAddress();
    await laptop.host.addInterface();
    await linked(nodes);
    t.ok(await sharesData(nodes));
    t.match(await desktop.cloud.peers(), [{ address: `${laptop.host.address}:` }]);
  });
});

t.test('a pool whose members all sleep at once wakes with its links', needsLan(), async (t) => {
  const nodes = await (await Lan.of(t)).pool(['laptop', 'desktop']);
  const wakeAt = performance.now() + MAX_SILENCE_MS + 1000;
  for (const { info } of nodes) process.kill(info.pid, 'SIGSTOP');
  await until('they have slept for longer than a link may be silent', () => performance.now() > wakeAt);
  for (const { info } of nodes) process.kill(info.pid, 'SIGCONT');
  t.ok(await sharesData(nodes));
  t.same(await Promise.all(nodes.map(lossesOf)), [[], []]);
});

t.test('a link that is slow and full is not taken for silent', needsLan('tc'), async (t) => {
  const [laptop, desktop] = await (await Lan.of(t)).pool(['laptop', 'desktop']);
  const fill = (count) =>
    Promise.all(
      Array.from({ length: count }, () => laptop.cloud.storeStream([Buffer.alloc(2 * MiB)], 'desktop')),
    );
  await fill(4); // Opens the stream's window as far as it goes.
  await laptop.host.throttle('4mbit');
  await fill(3);
  t.same(await lossesOf(desktop), []);
});
