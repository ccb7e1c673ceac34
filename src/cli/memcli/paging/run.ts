import { totalmem } from 'node:os';
import { badRequest, unavailable } from '../../../base/errors.js';
import { plural, quote } from '../../../base/text.js';
import { formatSize, MiB, parseSize } from '../../../base/units.js';
import { MAX_MEMBERS, PAGED_UNIT_BYTES } from '../../../protocol/limits.js';
import type { Stats } from '../../../sdk/index.js';
import type { CliCommand } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { pagingVariables } from './environment.js';
import { checkPreloadable, findExecutable } from './executable.js';
import { checkKernel, requireLinux, RESTRICTED } from './kernel.js';
import { become } from './launcher.js';

const MIN_RESIDENT_BYTES = 8 * PAGED_UNIT_BYTES;

const DEFAULT_THRESHOLD_BYTES = 8 * MiB;
const DEFAULT_RESIDENT_BYTES = 256 * MiB;

function sizeOfAtLeast(leastBytes: number, text: string, asTyped = text): number {
  const bytes = parseSize(text);
  if (bytes >= leastBytes) return bytes;
  throw badRequest(`${quote(asTyped)} is ${formatSize(bytes)}, and the least is ${leastBytes / MiB}mb.`);
}

function parseThreshold(text: string): number {
  return sizeOfAtLeast(PAGED_UNIT_BYTES, /^\s*[\d.]+\s*$/.test(text) ? `${text}mb` : text, text);
}

function checkPool(stats: Stats, replicas: number): void {
  if (!('paging' in (stats as object)))
    throw unavailable('The node is of a version that cannot page. Restart it.');
  if (replicas > stats.peers + 1) {
    throw unavailable(
      `${replicas} copies were asked for, and the pool has ${plural(stats.peers + 1, 'member')} in reach.\n` +
        'Ask for fewer, or add a machine with `memcli invite`.',
    );
  }
  if (stats.peers === 0)
    note(
      "warning: No other member is in reach. Until one is, pages go to this machine's node, which saves no RAM.",
    );
}

export const run: CliCommand = {
  usage: 'run <program..>',
  describe: 'Run a program with its large allocations paged to the pool',
  takesCommandLine: true,
  flags: {
    threshold: { describe: 'Page allocations of this many MB or more [default: 8]' },
    resident: { describe: "How much of them stays in this machine's RAM [default: 256mb]" },
    replicas: { describe: 'Copies of each page; 2 survive the loss of a member [default: 1]' },
    verbose: { describe: 'Print a summary when the program exits', aliases: ['v'], isSwitch: true },
  },
  examples: [['memcli run --resident 1gb ./app input.dat', 'Keep 1 GiB here and the rest in the pool']],
  async run({ args, home, cloud }) {
    const thresholdBytes = args.parsed('threshold', parseThreshold) ?? DEFAULT_THRESHOLD_BYTES;
    const residentBytes =
      args.parsed('resident', (text) => sizeOfAtLeast(MIN_RESIDENT_BYTES, text)) ?? DEFAULT_RESIDENT_BYTES;
    const replicas = args.count('replicas', 1, MAX_MEMBERS) ?? 1;
    const words = args.list('program');

    requireLinux();
    const path = findExecutable(words[0] ?? '');
    const stats = await cloud.stats();
    await cloud.close();
    const access = checkKernel();
    checkPreloadable(path);
    checkPool(stats, replicas);
    if (access === 'restricted') note(`warning: ${RESTRICTED.detail}\n${RESTRICTED.fix}`);

    const capacityBytes = stats.pool.limitBytes + totalmem();
    const paging = { thresholdBytes, residentBytes, capacityBytes, replicas, socket: home.socket };
    Object.assign(process.env, pagingVariables({ ...paging, isVerbose: args.isOn('verbose') }));
    become(path, words.length);
  },
};
