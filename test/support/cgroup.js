// A memory cgroup beneath the test's own, for processes that the test starts. No other cgroup is changed.
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { locateCgroups } from '../../src/platform/cgroups.ts';
import { Lab, launch, MiB, until } from './nodes.js';
import { needs } from './requirements.js';

const read = (...path) => readFileSync(join(...path), 'utf8');
const own =
  process.platform === 'linux'
    ? locateCgroups(read('/proc/self/cgroup'), read('/proc/self/mountinfo'))
    : undefined;

/** Takes a MiB for each byte of its input, and answers with a byte. */
const HOG = `
  const held = [];
  process.stdin.on('data', (bytes) => {
    for (const _ of bytes) held.push(Buffer.alloc(${MiB}, 1));
    process.stdout.write(bytes);
  });`;

/** Options for a test that makes a cgroup. Under v2 a cgroup with processes cannot hand the controller down. */
export function needsCgroup() {
  const { skip } = needs({ root: true });
  const canLimit =
    own && (own.version === 1 || read(own.folders[0], 'cgroup.subtree_control').includes('memory'));
  return { skip: skip || (!canLimit && 'needs a cgroup whose children can have memory limits') };
}

export class Cgroup {
  folder = join(own.folders[0], `memcloud-test-${randomUUID()}`);
  prefix = ['sh', '-c', 'echo $$ > "$0" && exec "$@"', join(this.folder, 'cgroup.procs')];
  lab = new Lab();
  hogs = [];

  /** Ends what it started, and goes, when a tap test ends. */
  static of(t, limitBytes) {
    const cgroup = new Cgroup();
    t.teardown(() => cgroup.close());
    cgroup.open(limitBytes);
    return cgroup;
  }

  open(limitBytes) {
    mkdirSync(this.folder);
    const [limit, swap] =
      own.version === 1 ? ['memory.limit_in_bytes', 'memory.swappiness'] : ['memory.max', 'memory.swap.max'];
    writeFileSync(join(this.folder, limit), String(limitBytes));
    if (existsSync(join(this.folder, swap))) writeFileSync(join(this.folder, swap), '0');
  }

  /** Starts a node inside. Later commands to it run outside. */
  async start(name, ...flags) {
    const node = this.lab.node(name, { prefix: this.prefix });
    return node.start(flags).finally(() => (node.prefix = []));
  }

  /** Starts a process inside that takes memory when told to. */
  hog() {
    const child = launch([...this.prefix, process.execPath, '-e', HOG]);
    let takenMiB = 0;
    const hog = {
      async take(mebibytes) {
        child.stdin.write(Buffer.alloc(mebibytes));
        takenMiB += mebibytes;
        await until('the hog has its memory', () => child.soFar().bytes.length === takenMiB);
      },
      end: () => (child.kill('SIGKILL'), child.done),
    };
    this.hogs.push(hog);
    return hog;
  }

  /** Processes' own memory, without file cache. */
  get anonymousBytes() {
    return Number(/^(?:anon|total_rss) (\d+)/m.exec(read(this.folder, 'memory.stat'))[1]);
  }

  async close() {
    await Promise.all([this.lab.close(), ...this.hogs.map((hog) => hog.end())]);
    if (!existsSync(this.folder)) return;
    await until('the cgroup is empty', () => read(this.folder, 'cgroup.procs') === '');
    rmdirSync(this.folder);
  }
}
