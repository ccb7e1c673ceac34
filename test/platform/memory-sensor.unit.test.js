import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { MiB } from '../../src/base/units.ts';
import { locateCgroups } from '../../src/platform/cgroups.ts';
import { MemorySensor } from '../../src/platform/memory-sensor.ts';
import { Lab } from '../support/nodes.js';

const MEMINFO = 'MemTotal:        8388608 kB\nMemFree:          102400 kB\nMemAvailable:    4194304 kB\n';
const MACHINE = ['the machine', 8192, 4096];
const NO_LIMIT = '9223372036854771712';

const mountV1 = (at, root = '/') => `35 31 0:32 ${root} ${at} rw shared:9 - cgroup cgroup rw,memory\n`;
const mountV2 = (at, root = '/') => `41 31 0:38 ${root} ${at} rw - cgroup2 cgroup2 rw,nsdelegate\n`;
const bytes = (mebibytes) => (typeof mebibytes === 'number' ? mebibytes * MiB : mebibytes);
const stat = (fields) =>
  Object.entries(fields)
    .map(([name, amount]) => `${name} ${bytes(amount)}`)
    .join('\n');

const v1 = (folder, { limit = NO_LIMIT, used = 0, hierarchy = 1, ...fields }) => ({
  [`${folder}/memory.limit_in_bytes`]: bytes(limit),
  [`${folder}/memory.usage_in_bytes`]: bytes(used),
  [`${folder}/memory.use_hierarchy`]: hierarchy,
  [`${folder}/memory.stat`]: stat(fields),
});

const v2 = (folder, { max = 'max', high = 'max', used = 0, ...fields }) => ({
  [`${folder}/cgroup.type`]: 'domain',
  [`${folder}/memory.max`]: bytes(max),
  [`${folder}/memory.high`]: bytes(high),
  [`${folder}/memory.current`]: bytes(used),
  [`${folder}/memory.stat`]: stat(fields),
});

/** A /proc, and a hierarchy mounted at `cg`. `read` gives each scope's name, total and available MiB. */
function system(t, mount, membership, files) {
  const lab = Lab.of(t);
  const write = (more) => {
    for (const [name, text] of Object.entries(more)) {
      mkdirSync(dirname(lab.path(name)), { recursive: true });
      writeFileSync(lab.path(name), `${text}\n`);
    }
  };
  write({ meminfo: MEMINFO, 'self/cgroup': membership, 'self/mountinfo': mount(lab.path('cg')), ...files });
  const sensor = new MemorySensor(lab.folder);
  const read = () =>
    sensor
      .read()
      .map(({ name, totalBytes, availableBytes }) => [
        name.replace(`the cgroup ${lab.folder}/`, ''),
        totalBytes / MiB,
        availableBytes / MiB,
      ]);
  return { read, write };
}

t.test('a system without /proc gives no reading', async (t) => {
  t.same(new MemorySensor(join(Lab.of(t).folder, 'absent')).read(), []);
});

t.test('MemFree never stands in for MemAvailable', async (t) => {
  t.same(system(t, () => '', '', {}).read(), [MACHINE]);
  t.same(system(t, () => '', '', { meminfo: 'MemTotal: 8388608 kB\nMemFree: 1024 kB' }).read(), []);
});

t.test('a cgroup with no limit, or one above the machine, is left out', async (t) => {
  t.same(system(t, mountV2, '0::/a/b', { ...v2('cg/a', {}), ...v2('cg/a/b', { max: 9000 }) }).read(), [
    MACHINE,
  ]);
  t.same(system(t, mountV1, '4:memory:/a', v1('cg/a', { used: 50 })).read(), [MACHINE]);
});

t.test('v2: file cache is available, and shared memory is not', async (t) => {
  const usage = { used: 500, file: 300, shmem: 200, inactive_file: 70, active_file: 30, slab_reclaimable: 8 };
  const { read } = system(t, mountV2, '0::/a', v2('cg/a', { max: 512, ...usage }));
  t.same(read(), [MACHINE, ['cg/a', 512, 120]]);
});

t.test('v2: every ancestor counts, by the lower of memory.max and memory.high', async (t) => {
  const { read } = system(t, mountV2, '0::/a/b/c', {
    ...v2('cg/a', { max: 2048, high: 1024, used: 1030 }),
    ...v2('cg/a/b', { max: 512, high: 600, used: 100 }),
    'cg/a/b/c/cgroup.type': 'domain', // Its parent has not handed the controller down.
  });
  t.same(read(), [MACHINE, ['cg/a/b', 512, 412], ['cg/a', 1024, -6]]);
});

t.test("v1: a parent's file cache includes its children's, and an idle v2 mount is ignored", async (t) => {
  const mounts = (at) => mountV2('/unified') + mountV1(at);
  const { read } = system(t, mounts, '5:cpu,cpuacct:/x\n4:memory:/a/b\n0::/', {
    'cg/release_agent': '',
    ...v1('cg/a', {
      limit: 512,
      used: 500,
      inactive_file: 1,
      total_inactive_file: 60,
      total_active_file: 40,
    }),
    ...v1('cg/a/b', { used: 300 }),
  });
  t.same(read(), [MACHINE, ['cg/a', 512, 112]]);
});

t.test('v1: a parent that does not count its children does not bind them', async (t) => {
  const files = { ...v1('cg/a', { limit: 64, hierarchy: 0 }), ...v1('cg/a/b', { limit: 512, hierarchy: 0 }) };
  t.same(system(t, mountV1, '4:memory:/a/b', files).read(), [MACHINE, ['cg/a/b', 512, 512]]);
});

t.test("a container's own cgroup is the top of its mount", async (t) => {
  const inNamespace = system(t, mountV2, '0::/', v2('cg', { max: 256, used: 56 }));
  t.same(inNamespace.read(), [MACHINE, ['cg', 256, 200]]);
  const bound = (at) => mountV1(at, '/pod/box');
  const underPod = system(
    t,
    bound,
    '4:memory:/pod/box',
    v1('cg', { used: 56, hierarchical_memory_limit: 256 }),
  );
  t.same(underPod.read(), [MACHINE, ['cg', 256, 200]], 'with the limit of a hidden ancestor');
});

t.test('a new limit, and a move to another cgroup, show in the next reading', async (t) => {
  const { read, write } = system(t, mountV2, '0::/a', { ...v2('cg/a', {}), ...v2('cg/b', { max: 1024 }) });
  t.same(read(), [MACHINE]);
  write(v2('cg/a', { max: 128 }));
  t.same(read(), [MACHINE, ['cg/a', 128, 128]]);
  write({ 'self/cgroup': '0::/b' });
  t.same(read(), [MACHINE, ['cg/b', 1024, 1024]]);
});

t.test('the mount that shows most ancestors is used, and none that lacks the cgroup', async (t) => {
  const mounts = mountV2('/near', '/a/b') + mountV2('/my\\040groups') + mountV2('/other', '/z');
  t.same(locateCgroups('0::/a/b\n', mounts).folders, ['/my groups/a/b', '/my groups/a', '/my groups']);
  t.equal(locateCgroups('0::/ab\n', mountV2('/cg', '/a')), undefined);
  t.equal(locateCgroups('0::/../b\n', mountV2('/cg')), undefined);
});
