// Overview, BrowseKeys and /metrics, on a pool.
import t from 'tap';
import { Lab, MiB, run, until } from '../../support/nodes.js';
import { bytesFor, numbered, untilNo, writeAll } from '../../support/pool.js';
import { needs } from '../../support/requirements.js';
import { Api } from './support.js';

const ODD_NAME = 'tower "x",y=\\ <b>';
const lab = Lab.of(t);
const nodes = await lab.pool({ desk: '32mb', [ODD_NAME]: '64mb' });
const [desk, tower] = nodes;
const api = await Api.of(desk);
const haveFigures = ({ members }) => members.every(({ figures }) => figures);
const metrics = async () => (await api.send('GET', '/metrics')).text;

t.test('each member has its memory, and counts what its own clients did', async (t) => {
  await desk.cloud.set('small', 'x'.repeat(100));
  await desk.cloud.set('cached', 'x'.repeat(50), { mode: 'cache' });
  await desk.cloud.set('large', bytesFor('large', 2 * MiB), { peer: ODD_NAME });
  for (const key of ['small', 'large', 'none']) await tower.cloud.get(key);
  await tower.cloud.delete('none');

  const { members } = await api.untilOverview(
    'the delete shows',
    (all) => all.members[1].figures?.counters.deletes,
  );
  const idle = { reads: 0, hits: 0, misses: 0, writes: 0, deletes: 0, bytesIn: 0, bytesOut: 0, evictions: 0 };
  t.same(members[0].figures.counters, { ...idle, writes: 3, bytesIn: 2 * MiB + 150 });
  t.same(members[1].figures.counters, {
    ...idle,
    reads: 3,
    hits: 2,
    misses: 1,
    deletes: 1,
    bytesOut: 2 * MiB + 100,
  });
  t.has(members, [
    {
      id: desk.info.id,
      name: 'desk',
      isSelf: true,
      state: 'connected',
      address: desk.address,
      limitBytes: 32 * MiB,
      rttMs: null,
    },
    {
      id: tower.info.id,
      name: ODD_NAME,
      isSelf: false,
      guest: false,
      address: tower.address,
      limitBytes: 64 * MiB,
      problem: null,
    },
  ]);
  t.ok(members[1].rttMs > 0 && members[1].figures.pinnedBytes > 2 * MiB);
  const total = (field) => members[0].figures[field] + members[1].figures[field];
  t.ok(total('cacheBytes') > 50 && total('spareBytes') > 100);
  t.equal(total('partitions'), 4, 'one for each key that was used');
});

t.test('the metrics are those figures, with a histogram of this node’s operations', async (t) => {
  await desk.cloud.get('small');
  const text = await metrics();
  const member = `member=${JSON.stringify(ODD_NAME)},member_id="${tower.info.id}"`;
  for (const line of [
    `memcloud_pool_limit_bytes ${96 * MiB}`,
    `memcloud_member_up{${member}} 1`,
    `memcloud_member_operations_total{${member},operation="read"} 3`,
    `memcloud_member_misses_total{${member}} 1`,
    'memcloud_operation_duration_seconds_bucket{operation="write",le="+Inf"} 3',
    'memcloud_operation_duration_seconds_count{operation="read"} 1',
  ])
    t.ok(text.split('\n').includes(line), line);
});

t.test('promtool accepts the metrics', needs({ programs: ['promtool'] }), async (t) => {
  t.match(await run(['promtool', 'check', 'metrics'], { input: await metrics() }), { code: 0, stderr: /^$/ });
});

t.test('keys are browsed in pages of the size asked for, each key once', async (t) => {
  const keys = numbered('user:', 500);
  await writeAll(desk, keys, 10, { ttlMs: 3_600_000 });
  const seen = [];
  for (let cursor = 0; cursor !== null;) {
    const page = await api.call('BrowseKeys', { pattern: 'user:*', limit: 37, cursor });
    t.ok(page.items.length <= 37);
    seen.push(...page.items);
    cursor = page.cursor;
  }
  t.same(seen.map(({ key }) => key).sort(), keys.sort());
  t.match(seen[0], { size: 10, mode: 'pinned', ttlMs: Number, copies: 2, underReplicated: false });
  t.same(seen[0].holders.sort(), ['desk', ODD_NAME]);
  const findLarge = async (cursor) => {
    const page = await api.call('BrowseKeys', { pattern: 'l[a]rge', cursor });
    return page.items[0] ?? findLarge(page.cursor);
  };
  t.same(await findLarge(0), await desk.cloud.inspect('large'));
  t.match(await api.call('BrowseKeys', { limit: 0 }), { code: 'BAD_REQUEST', msg: /"limit" must be/ });
});

t.test('a join request is shown as the terminal shows it, and allowing it makes a guest', async (t) => {
  const laptop = await lab.start('laptop');
  await laptop.admin.connect(desk.address);
  const { code } = await desk.untilRequestFrom(laptop);
  const [request] = (await api.overview()).requests;
  t.has(request, { id: laptop.info.id, name: 'laptop', code, brings: [], warning: null });
  await api.call('ConsentApprove', { session_id: request.id });
  const { members, requests } = await api.untilOverview(
    'the guest shows',
    (all) => all.members.length === 3 && haveFigures(all),
  );
  t.has([members[1], requests.length], [{ name: 'laptop', guest: true, state: 'connected' }, 0]);
  await laptop.dispose();
  await api.untilOverview('the guest has gone', (all) => all.members.length === 2);
});

t.test('a silent member does not hold the overview up, and then shows as unreachable', async (t) => {
  await untilNo(nodes, 'underReplicated', 'catchingUp');
  await writeAll(desk, numbered('firm:', 20), 10, { replicas: 2 });
  process.kill(tower.info.pid, 'SIGSTOP');
  t.teardown(() => tower.kill());
  // Had it waited for the member, the reply would have come only as the link was given up.
  t.has((await api.overview()).members[1], { state: 'connected' });
  const { members } = await api.untilOverview(
    'it is unreachable',
    (all) => all.members[1].state === 'unreachable',
  );
  t.has(members[1], { figures: null, rttMs: null, usedBytes: 0, limitBytes: 64 * MiB });
  await until(
    'the copies are missed',
    async () => (await api.overview()).members[0].figures.underReplicated >= 20,
  );
  const text = await metrics();
  t.match(text, new RegExp(`^memcloud_member_up{.*${tower.info.id}"} 0$`, 'm'));
  t.notMatch(
    text,
    new RegExp(`^memcloud_member_keys{.*${tower.info.id}`, 'm'),
    'what is unknown is not given as 0',
  );
});
