import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { KiB, Lab, ROOT, run, until } from '../support/nodes.js';
import { needs } from '../support/requirements.js';

export const CAN_PAGE = needs({ linux: true, programs: ['cc'] });

/** The least that `memcli run` takes, so that small programs page. */
export const TIGHT = ['--threshold', '1', '--resident', '8mb'];

/** Compiles one of programs/ into the lab, and resolves with its path. */
export async function compile(lab, name, ...flags) {
  const [source, path] = [join(ROOT, 'test/native/programs', `${name}.c`), lab.path(name)];
  const common = [
    '-O1',
    '-Wall',
    '-Wextra',
    '-Werror',
    '-D_GNU_SOURCE',
    '-I',
    join(ROOT, 'native'),
    '-pthread',
  ];
  const { code, stderr } = await run(['cc', ...common, '-o', path, source, ...flags]);
  if (code !== 0) throw new Error(stderr);
  return path;
}

/** Declares a group of tests that share a lab, and skips it where nothing can be paged. */
export function inLab(t, name, body, options = CAN_PAGE) {
  return t.test(name, options, (t) => body(t, Lab.of(t)));
}

/** The MiB that the last summary of `--verbose` gives. */
export function trafficIn(stderr) {
  const [, out, back] = [...stderr.matchAll(/(\d+) MiB paged out, (\d+) MiB in\./g)].at(-1) ?? [];
  if (out === undefined) throw new Error(`There is no summary in: ${stderr}`);
  return { out: Number(out), in: Number(back) };
}

/** Standard error, but for the warning that a user who is not root may get. */
export const complaintsIn = (stderr) => stderr.replace(/^warning: For this user.*\nTo lift that.*\n/, '');

export function untilNoPagesOn(nodes) {
  return until('the pages are freed', async () => {
    const stats = await Promise.all(nodes.map(({ cloud }) => cloud.stats()));
    return stats.every(({ chunks, blocks, paging }) => chunks + blocks + paging.length === 0);
  });
}

/** Runs programs/holder.c. `obey` resolves with whether the program lived to do it. */
export function startHolder(t, node, program, mebibytes, ...flags) {
  const child = node.spawnCli(['run', '--verbose', ...TIGHT, ...flags, program, String(mebibytes)]);
  t.teardown(() => child.kill('SIGKILL'));
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  return Object.assign(child, {
    async obey(letters) {
      for (const letter of letters) {
        child.stdin.write(`${letter}\n`);
        if ((await answers.next()).done) return false;
      }
      return true;
    },
    end: () => (child.stdin.end(), child.done),
  });
}

/** Declares a test for each habit of programs/habits.c. `paged` runs a command line under `memcli run`. */
export async function testHabits(t, program, paged) {
  const habits = (await run([program])).stdout.trim().split('\n');
  // A pipe for each, so that the shell waits for a child that outlives its parent.
  const script = 'for habit; do echo "$habit" $("$0" "$habit" 2>&1 || echo "exit $?"); done';
  const lines = (await paged([...TIGHT, 'sh', '-c', script, program, ...habits])).stdout.split('\n');
  habits.forEach((habit, at) => t.equal(lines[at], `${habit} done`, `it ${habit.replaceAll('_', ' ')}`));
}

/** `paged` runs the command under `memcli run --verbose`. It must page both ways, and print what it does alone. */
export async function expectSame(t, command, paged) {
  const [plain, { code, bytes, stderr }] = [await run(command), await paged(command)];
  t.strictSame([plain.code, code], [0, 0], 'both succeed', { stderr });
  t.ok(bytes.length > 0 && bytes.equals(plain.bytes), 'the output is the same');
  t.ok(trafficIn(stderr).out > 0 && trafficIn(stderr).in > 0, 'it paged', { stderr });
}

const FILL_AND_HASH = `
import hashlib, random, re, sys
MiB, count = 1 << 20, int(sys.argv[1])
data, noise = bytearray(count * MiB), random.Random(1).randbytes(MiB + count)
for at in range(count): data[at * MiB:(at + 1) * MiB] = noise[at:at + MiB]
print(hashlib.sha256(data).hexdigest(), re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], flush=True)
sys.stdin.read()`;

/** Runs python3 alone and paged. `pooled` is what each of the members held just before it ended. */
export async function fillAndHash(node, members, sizeMiB, residentMiB) {
  const command = ['python3', '-c', FILL_AND_HASH, String(sizeMiB)];
  const [expected] = (await run(command)).stdout.split(' ');
  const child = node.spawnCli(['run', '--resident', `${residentMiB}mb`, ...command]);
  await Promise.race([once(createInterface(child.stdout), 'line'), child.done]);
  const pooled = await Promise.all(members.map((member) => member.usedBytes()));
  child.stdin.end();
  const { code, stdout, stderr } = await child.done;
  if (code !== 0) throw new Error(`python3 exited with ${code}: ${stderr}`);
  const [hash, peakKiB] = stdout.split(' ');
  return { expected, hash, peakBytes: KiB * Number(peakKiB), pooled };
}
