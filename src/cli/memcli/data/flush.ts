import { plural } from '../../../base/text.js';
import { type CliCommand, UsageError } from '../../kit/command.js';
import { confirmDeletion, note } from '../../kit/terminal.js';

export const flush: CliCommand = {
  usage: 'flush',
  describe: 'Delete what was written through this node, wherever it is',
  flags: {
    peer: { describe: 'Delete what was written through this member instead' },
    all: { describe: "Delete everyone's data", isSwitch: true },
    force: { describe: 'Do not ask first', aliases: ['f'], isSwitch: true },
  },
  examples: [['memcli flush --all --force', 'Empty the pool']],
  async run({ args, cloud, report }) {
    const [peer, all] = [args.text('peer'), args.isOn('all')];
    if (all && peer !== undefined) throw new UsageError('Give --peer or --all, not both.');
    if (!args.isOn('force')) {
      const { name } = await cloud.admin.holdings(peer);
      const what = all ? 'everything in the pool' : `everything that was written through ${name}`;
      if (!(await confirmDeletion(what))) return;
    }
    const flushed = await cloud.flush({ peer, all });
    report(flushed, `Deleted ${plural(flushed.deleted, 'value')}.`);
    if (flushed.unreachable.length > 0)
      note(`Out of reach, and so not flushed: ${flushed.unreachable.join(', ')}.`);
  },
};
