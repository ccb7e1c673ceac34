import { setTimeout as sleep } from 'node:timers/promises';
import { formatSize } from '../../../base/units.js';
import type { PagedProcess, Stats } from '../../../sdk/index.js';
import type { CliCommand } from '../../kit/command.js';
import { columns } from '../../kit/terminal.js';

const REFRESH_MS = 1000;

function share({ usedBytes, limitBytes }: Stats['pool']): string {
  return `${formatSize(usedBytes)} of ${formatSize(limitBytes)} (${Math.round((100 * usedBytes) / limitBytes)}%)`;
}

function describePaging(processes: readonly PagedProcess[]): string {
  return columns([
    ['PAGED PROGRAM', 'PID', 'REGIONS', 'SIZE', 'RESIDENT', 'IN THE POOL'],
    ...processes.map(({ program, pid, regions, mappedBytes, residentBytes, pooledBytes }) => [
      program,
      ...[pid, regions].map(String),
      ...[mappedBytes, residentBytes, pooledBytes].map(formatSize),
    ]),
  ]);
}

function describe(stats: Stats): string {
  const count = (number: number): string => number.toLocaleString('en-US');
  const pressure = stats.underPressure ? ', offering less while the machine is short of memory' : '';
  const totals = columns([
    ['This node', share(stats) + pressure],
    ['  pinned', formatSize(stats.pinnedBytes)],
    ['  spare copies', formatSize(stats.spareBytes)],
    ['  cache', formatSize(stats.cacheBytes)],
    ['  keys', count(stats.keys)],
    ['  blocks', count(stats.blocks)],
    ['  chunks', count(stats.chunks)],
    ['  tombstones', count(stats.tombstones)],
    ['  short of copies', count(stats.underReplicated)],
    ['  evicted', count(stats.evictions)],
    ['  expired', count(stats.expirations)],
    ...(stats.catchingUp > 0 ? [['  catching up', `on ${count(stats.catchingUp)} partitions`]] : []),
    ['Pool', share(stats.pool)],
    ['  peers', count(stats.peers)],
  ]);
  // A node of an earlier version has no such list.
  const { paging = [] } = stats as Partial<Stats>;
  return paging.length === 0 ? totals : `${totals}\n\n${describePaging(paging)}`;
}

export const stats: CliCommand = {
  usage: 'stats',
  describe: "Show this node's memory and the pool's",
  flags: { follow: { describe: 'Show it again every second', aliases: ['f'], isSwitch: true } },
  examples: [['memcli stats -f', 'Watch a stream arrive']],
  async run({ args, cloud, report }) {
    const redraws = process.stdout.isTTY && !args.isOn('json');
    for (let shownLines = 0; ; await sleep(REFRESH_MS)) {
      const latest = await cloud.stats();
      const text = describe(latest);
      if (redraws && shownLines > 0) {
        process.stdout.moveCursor(0, -shownLines);
        process.stdout.clearScreenDown();
      }
      report(latest, shownLines > 0 && !redraws ? `\n${text}` : text);
      shownLines = text.split('\n').length;
      if (!args.isOn('follow')) return;
    }
  },
};
