import { printable } from '../../../base/text.js';
import type { CliCommand } from '../../kit/command.js';

export const keys: CliCommand = {
  usage: 'keys [pattern]',
  describe: "List the whole pool's keys",
  examples: [["memcli keys 'user:*'", 'Patterns are Redis globs: *, ?, [a-c], [^a] and \\ to escape']],
  async run({ args, cloud, report }) {
    const found = await cloud.keys(args.text('pattern'));
    report(found, found.map(printable).join('\n'));
  },
};
