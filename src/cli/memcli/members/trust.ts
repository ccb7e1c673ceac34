import { formatSize } from '../../../base/units.js';
import type { CliCommand } from '../../kit/command.js';
import { columns, shortId } from '../../kit/terminal.js';
import { withDrain } from '../shared/draining.js';
import { describeUnreachable } from '../shared/holdings.js';

const list: CliCommand = {
  usage: 'list',
  aliases: ['ls'],
  describe: 'List the trusted devices',
  async run({ cloud, report }) {
    const devices = await cloud.admin.trusted();
    const rows = devices.map(({ name, id, lastApproved, disconnected }) => [
      disconnected ? `${name} (disconnected)` : name,
      shortId(id),
      new Date(lastApproved).toISOString().slice(0, 10),
    ]);
    const table = columns([['NAME', 'ID', 'APPROVED'], ...rows]);
    report(devices, rows.length > 0 ? table : 'This node trusts no device.');
  },
};

const remove: CliCommand = {
  usage: 'remove <peer>',
  aliases: ['rm'],
  describe: 'Remove a device from the pool, on every member. It first hands its data over',
  flags: { 'no-drain': { describe: 'Remove it at once, with what it holds', isSwitch: true } },
  examples: [['memcli trust remove old-laptop', 'It is back only through a fresh consent']],
  async run({ args, cloud, report }) {
    const peer = args.required('peer');
    const holdings = await cloud.admin.holdings(peer);
    const handed = await withDrain(args, (options) => cloud.admin.removeTrust(peer, options));
    const fate = !handed.drained
      ? describeUnreachable(holdings)
      : handed.leftBytes > 0
        ? `${formatSize(handed.leftBytes)} could not be handed over, and is lost.`
        : 'It handed over what it held.';
    report({ ...holdings, ...handed }, `Removed ${holdings.name} from the pool. ${fate}`);
  },
};

export const trust: CliCommand = {
  usage: 'trust',
  describe: 'List or remove trusted devices',
  subcommands: [list, remove],
};
