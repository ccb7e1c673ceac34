import { formatDuration, formatSize } from '../../../base/units.js';
import type { CliCommand } from '../../kit/command.js';
import { columns } from '../../kit/terminal.js';

export const inspect: CliCommand = {
  usage: 'inspect <key-or-id>',
  describe: "Show a value's size, mode and TTL, and who holds it",
  examples: [['memcli inspect backup', 'See which members hold it']],
  async run({ args, cloud, report }) {
    const found = await cloud.inspect(args.required('key-or-id'));
    const { size, copies, wantedCopies } = found;
    const rows = [
      ...(found.key === null ? [] : [['Key', found.key]]),
      ['ID', found.id],
      ['Size', size < 1024 ? formatSize(size) : `${formatSize(size)} (${size} bytes)`],
      ['Mode', found.mode],
      ['Expires', found.ttlMs === null ? 'never' : `in ${formatDuration(found.ttlMs)}`],
      ['Copies', found.underReplicated ? `only ${copies} of ${wantedCopies}` : String(copies)],
      ['Holders', found.holders.join(', ') || 'none in reach'],
      ...(found.absent.length > 0 ? [['Out of reach', found.absent.join(', ')]] : []),
    ];
    report(found, columns(rows));
  },
};
