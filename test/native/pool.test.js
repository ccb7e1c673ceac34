// What becomes of pages: as the program works, when it ends, and when the pool is full or loses a member.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { linked, MiB, until } from '../support/nodes.js';
import { statOf } from '../support/pool.js';
import { RawClient } from '../support/raw-client.js';
import { compile, inLab, startHolder, trafficIn, untilNoPagesOn } from './support.js';

const MEMORY_LOST = 74;

inLab(t, 'pages', async (t, lab) => {
  // This machine's node is the roomiest, and must still be the last resort.
  const [nodes, holder] = await Promise.all([
    lab.pool({ here: '128mb', left: '64mb', right: '64mb' }),
    compile(lab, 'holder'),
  ]);
  const [here, left, right] = nodes;
  const hold = (t, mebibytes, ...flags) => startHolder(t, here, holder, mebibytes, ...flags);
  const untilPooled = (leastBytes) =>
    until('stats shows the pages', async () => {
      const [shown] = (await here.cloud.stats()).paging;
      return shown?.pooledBytes >= leastBytes && shown.residentBytes > 0 && shown;
    });

  t.test('cost no traffic while they are untouched, unchanged, or only reallocated', async (t) => {
    const reader = hold(t, 64);
    await reader.obey('z');
    t.strictSame(trafficIn((await reader.end()).stderr), { out: 0, in: 0 });

    const grower = hold(t, 16);
    await grower.obey('fr');
    t.equal(trafficIn((await grower.end()).stderr).in, 0);

    const writer = hold(t, 16);
    await writer.obey('fccc');
    const traffic = trafficIn((await writer.end()).stderr);
    t.equal(traffic.out, 16);
    t.ok(traffic.in >= 3 * (16 - 8));
    await untilNoPagesOn(nodes);
  });

  t.test('stay resident in part under a loop that does not fit, and give way to one that fits', async (t) => {
    const fetchedBy = async (letters) => {
      const input = [...letters, ''].join('\n');
      const { stderr } = await here.cli(['run', '-v', '--resident', '48mb', holder, '96'], { input });
      await untilNoPagesOn(nodes);
      return trafficIn(stderr).in;
    };
    const [large, thenSmall] = [await fetchedBy('fggg'), await fetchedBy(`fggg${'q'.repeat(10)}`)];
    t.ok(large <= 3 * (96 - 20), `three sweeps of 96 MiB fetch ${large} MiB`);
    t.ok(thenSmall - large <= 3 * 24, `ten sweeps of 24 MiB then fetch ${thenSmall - large} MiB`);
  });

  t.test('show in stats, go to other members, and end with free', async (t) => {
    const child = hold(t, 16);
    await child.obey('f');
    const shown = await untilPooled(8 * MiB);
    t.hasStrict(shown, { pid: child.pid, program: 'holder', regions: 1, mappedBytes: 16 * MiB });
    t.ok(shown.residentBytes <= 8 * MiB);
    t.equal((await statOf(nodes, 'chunks'))[0], 0);
    t.match((await here.cli(['stats'])).stdout, new RegExp(`^holder +${child.pid} +1 +16 MiB`, 'm'));
    const status = await (await RawClient.open(t, here.socket)).ask({ cmd: 'Stat' });
    t.equal(status.vm_regions, 1);
    t.ok(status.vm_pages_mapped >= 8 && status.vm_memory_in_use === status.vm_pages_mapped * MiB);
    t.ok(await child.obey('x'));
    await untilNoPagesOn(nodes);
    await child.end();
  });

  t.test('keep their node from being stopped by mistake, and are freed after SIGKILL', async (t) => {
    const child = hold(t, 16);
    await child.obey('f');
    await untilPooled(8 * MiB);
    t.match(await here.cli(['node', 'stop']), {
      code: 1,
      stderr: /"holder" \(process \d+\) has .* --no-drain/s,
    });
    child.kill('SIGKILL');
    await t.resolves(untilNoPagesOn(nodes));
  });

  t.test('are not kept for a client that misuses the commands', async (t) => {
    const client = await RawClient.open(t, here.socket);
    const codeOf = async (request) => (await client.ask(request)).code;
    t.equal(await codeOf({ cmd: 'PageIn', page: 1 }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PagerOpen', parent_id: 999_999 }), 'NOT_FOUND');
    t.match(await client.ask({ cmd: 'PagerOpen' }), { res: 'PagerOpened' });
    t.equal(await codeOf({ cmd: 'PagerOpen' }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PageOut', page: 1, data: Buffer.alloc(5) }), 'BAD_REQUEST');
    t.equal(await codeOf({ cmd: 'PageIn', page: 1 }), 'NOT_FOUND');
    const write = (rid) => ({ cmd: 'PageOut', rid, page: 1, data: Buffer.alloc(MiB, rid) });
    await client.send(write(1), write(2), write(3)).replies(3);
    client.socket.destroy();
    await untilNoPagesOn(nodes);
  });

  t.test('never read as zeros once they are flushed', async (t) => {
    const child = hold(t, 16);
    await child.obey('f');
    await here.cloud.flush();
    t.notOk(await child.obey('c'));
    t.match(await child.done, { code: MEMORY_LOST, stderr: 'A page of its memory is lost' });
    await untilNoPagesOn(nodes);
  });

  t.test('are lost with their node, which frees them when it is back', async (t) => {
    const child = hold(t, 16);
    await child.obey('f');
    await here.kill();
    t.notOk(await child.obey('c'));
    t.match(await child.done, { code: MEMORY_LOST, stderr: /is lost.*This machine's node has stopped/ });
    t.ok((await statOf([left, right], 'chunks')).every((chunks) => chunks > 0));
    await here.start();
    await linked(nodes);
    await untilNoPagesOn(nodes);
  });

  t.test('are not left behind by a node that leaves without draining', async (t) => {
    const child = hold(t, 16);
    await child.obey('f');
    await here.admin.leave({ drain: false });
    t.notOk(await child.obey('c'));
    t.match(await child.done, { code: MEMORY_LOST, stderr: 'leave --no-drain' });
    await untilNoPagesOn(nodes);
    await here.join(left);
    await linked(nodes);
  });

  t.test('survive the loss of a member with two copies, and with one end the program', async (t) => {
    const [single, double] = [hold(t, 16), hold(t, 16, '--replicas', '2')];
    await Promise.all([single.obey('f'), double.obey('f')]);
    await left.kill();
    t.strictSame(await Promise.all([single.obey('c'), double.obey('cfc')]), [false, true]);
    t.match(await single.done, { code: MEMORY_LOST, stderr: /A page of its memory is lost.* left/ });
    t.match(await double.end(), { code: 0 });
  });

  t.test('stay local while the pool is full, and leave once it has room', async (t) => {
    const small = await lab.start('small', '-m', '8mb');
    cpSync(join(here.home, 'unpacked'), join(small.home, 'unpacked'), { recursive: true }); // Saves compiling.
    const child = startHolder(t, small, holder, 24);
    t.ok(await child.obey('fc'));
    t.match(child.soFar().stderr, 'No other member is in reach');
    await until('it warns', () =>
      /Pages stay in this machine's RAM.*The pool is full/.test(child.soFar().stderr),
    );

    await (await lab.start('large')).join(small);
    await until('the excess has left', async () => {
      if (!(await child.obey('c'))) throw new Error(child.soFar().stderr);
      return (await small.cloud.stats()).paging[0].residentBytes <= 8 * MiB;
    });
    t.match(await child.end(), { code: 0 });

    const doubled = startHolder(t, small, holder, 24, '--replicas', '2');
    t.ok(await doubled.obey('fc'));
    t.match(
      await doubled.end(),
      { code: 0, stderr: 'Each page needs 2 copies' },
      'the pool is not called full',
    );
  });
});
