import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import {
  deleteAll,
  freeze,
  Load,
  setAll,
  textsOf,
  total,
  untilRepaired,
  valuesOn,
} from '../../support/faults.js';
import { KiB, Lab, linked, MiB } from '../../support/nodes.js';
import { misread, numbered, statOf, writeAll } from '../../support/pool.js';

t.test('a member that wakes reads nothing stale, and callers on the others see no error', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb', sleeper: '64mb' });
  const [a, b, sleeper] = nodes;
  const [withChanges, deleted] = [numbered('changed:', 30), numbered('deleted:', 30)];
  await setAll(a, [...withChanges, ...deleted], 'old');
  await untilRepaired(nodes);
  t.same(await valuesOn([sleeper], withChanges), ['old']);
  const load = new Load(t, [a, b]);
  await load.untilMore(200);

  const wake = freeze(sleeper);
  await Promise.all([setAll(a, withChanges, 'new'), deleteAll(b, deleted)]);
  await load.untilMore(200);
  // These wait in its socket, so they are the first thing that it sees.
  const firstReads = Promise.all([textsOf(sleeper, withChanges), textsOf(sleeper, deleted)]);
  wake();
  t.same(await firstReads, [withChanges.map(() => 'new'), deleted.map(() => null)]);

  await load.untilMore(200);
  await load.stop();
  t.same(load.errors, []);
  await untilRepaired(nodes);
  t.same(await load.lostOn(sleeper), []);
  t.same(await valuesOn(nodes, deleted), [null]);
});

t.test('a member that is frozen for eight seconds', async (t) => {
  const nodes = await Lab.of(t).pool({ a: '64mb', b: '64mb', sleeper: '64mb' });
  const [a, b, sleeper] = nodes;
  const [small, large] = [numbered('small:', 500), numbered('large:', 9)];
  await writeAll(a, small, 4 * KiB);
  for (const key of large) await writeAll(a, [key], MiB);
  // A manifest has two copies, so one is reachable.
  await a.cloud.set('placed', Buffer.alloc(MiB), { peer: 'sleeper' });
  await untilRepaired(nodes);
  const before = await statOf([a, b], 'usedBytes');

  const wake = freeze(sleeper);
  await Promise.all([sleep(8000), linked([a, b])]);

  await t.test('sets off no move, though copies are short', async (t) => {
    t.same(await statOf([a, b], 'usedBytes'), before);
    t.ok((await total([a, b], 'underReplicated')) > 0);
  });

  await t.test('makes no value with two copies unreachable', async (t) => {
    t.same(await misread(a, small, 4 * KiB), []);
    t.same(await misread(b, large, MiB), []);
  });

  await t.test('is named by a read of what only it holds, until it wakes', async (t) => {
    await t.rejects(a.cloud.get('placed'), { code: 'UNAVAILABLE', message: /sleeper/ });
    t.match(await b.cli(['get', 'placed']), { code: 1, stdout: /^$/, stderr: /sleeper/ });
    t.match((await b.cli(['inspect', 'placed'])).stdout, /Out of reach +sleeper/);
    wake();
    await untilRepaired(nodes);
    t.equal((await a.cloud.get('placed')).length, MiB);
  });
});
