import t from 'tap';
import { LinkLost } from '../../src/p2p/network.ts';
import { MiB } from '../../src/protocol/limits.ts';
import { keyRef, partitionOf } from '../../src/protocol/ref.ts';
import { Lan } from './lan.js';
import { Machine } from './machine.js';
import { Dice, World } from './world.js';

const KEY = keyRef('contested');

/**
 * The last of three members in the key's ranking writes it. The home's answer is lost, and the key is written
 * again before the retry. Returns what the first write reported, and what the key then holds.
 */
function overwrittenBeforeRetry(t, options, meanwhile) {
  const world = new World();
  const lan = new Lan(world, new Dice(1), { usualDelayMs: 1, onBug: (error) => t.error(error) });
  for (const name of 'ABC') {
    const machine = new Machine(lan, name, { limitBytes: 64 * MiB, skewMs: 0 });
    lan.machines.push(Object.assign(machine, { isListed: true }));
  }
  return world.run(async () => {
    const runs = lan.machines.map((machine) => machine.start({ onWarning: (message) => t.fail(message) }));
    await world.sleep(10_000);
    const ranking = runs[0].pool.context.view.ranking(partitionOf(KEY));
    const [home, second, writer] = ranking.map((id) => runs.find(({ name }) => name === id));
    const put = ({ pool }, text) => pool.put(KEY, Buffer.from(text), { mode: 'pinned', ...options });

    const { network } = writer.pool.context;
    const { call } = network;
    network.call = async (to, channel, method, args) => {
      const result = await call(to, channel, method, args);
      if (method !== 'write' || args.isRetry) return result;
      await meanwhile?.(home);
      await put(second, 'later');
      throw new LinkLost(to);
    };
    const { copies } = await put(writer, 'earlier');
    const { value } = await writer.pool.router.read(KEY);
    return { copies, holds: Buffer.from(value).toString() };
  });
}

t.test('a retried write that was overwritten reports the copies that it got', async (t) => {
  t.same(await overwrittenBeforeRetry(t, { copies: 5, isFirm: false }), { copies: 3, holds: 'later' });
});

t.test('it does not fail for a named copy that was stored, and has been lost since', async (t) => {
  const crash = ({ machine }) => machine.crash();
  t.same(await overwrittenBeforeRetry(t, { copies: 2, isFirm: true }, crash), { copies: 2, holds: 'later' });
});
