import type { CliCommand } from '../../kit/command.js';
import { withDrain } from '../shared/draining.js';
import { describeHoldings } from '../shared/holdings.js';

export const leave: CliCommand = {
  usage: 'leave',
  describe: "Hand this node's data over, and leave the pool",
  flags: { 'no-drain': { describe: "Leave at once, and take this node's data along", isSwitch: true } },
  async run({ args, cloud, report }) {
    const [peers, trusted] = await Promise.all([cloud.peers(), cloud.admin.trusted()]);
    const { drained } = await withDrain(args, (options) => cloud.admin.leave(options));
    const holdings = await cloud.admin.holdings();
    const left = peers.length + trusted.length > 0;
    const held = describeHoldings(holdings);
    const kept = held ? ` What this node holds stays here, out of the others' reach: ${held}.` : '';
    const text = drained ? "Handed this node's data over, and left the pool." : `Left the pool.${kept}`;
    report({ left, drained, ...holdings }, left ? text : 'This node is in no pool with others.');
  },
};
