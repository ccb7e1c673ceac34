import { formatSize, parseSize } from '../../../base/units.js';
import { type CliCommand, UsageError } from '../../kit/command.js';
import { columns, hint, shortId } from '../../kit/terminal.js';
import { describeUnreachable } from '../shared/holdings.js';

const list: CliCommand = {
  usage: 'list',
  aliases: ['ls'],
  describe: 'List the other members',
  async run({ cloud, report }) {
    const found = await cloud.peers();
    const rows = found.map((peer) => [
      peer.guest ? `${peer.name} (guest)` : peer.name,
      shortId(peer.id),
      peer.via === null ? peer.address : `via ${peer.via}`,
      peer.state,
      peer.state === 'connected' ? formatSize(peer.usedBytes) : '-',
      peer.limitBytes > 0 ? formatSize(peer.limitBytes) : '-',
      formatSize(peer.allowedBytes),
      peer.rttMs === null ? '-' : `${peer.rttMs.toFixed(1)} ms`,
      peer.link ?? '-',
      peer.version ?? '-',
    ]);
    const heading = [
      'NAME',
      'ID',
      'ADDRESS',
      'STATE',
      'USED',
      'MEMORY',
      'ALLOWED HERE',
      'RTT',
      'LINK',
      'VERSION',
    ];
    const none =
      'This node has no peers. Add one with `memcli invite`, or ask `memcli doctor` about one that is missing.';
    report(found, found.length > 0 ? columns([heading, ...rows]) : none);
    if (found.some(({ state }) => state === 'unreachable'))
      hint('`memcli doctor` says why a peer is unreachable.');
  },
};

const update: CliCommand = {
  usage: 'update <peer>',
  describe: "Set how much of this node a member's writes may take",
  flags: {
    'allowed-storage': { describe: 'A size, such as 512mb. What is over it moves to members with room' },
  },
  examples: [['memcli peer update laptop --allowed-storage 4gb', 'It holds at once, and after a restart']],
  async run({ args, cloud, report }) {
    const allowed = args.parsed('allowed-storage', parseSize);
    if (allowed === undefined) throw new UsageError('Give --allowed-storage SIZE.');
    const { name } = await cloud.admin.holdings(args.required('peer'));
    await cloud.updatePeerQuota(args.required('peer'), allowed);
    const allowedBytes = Math.min(allowed, (await cloud.admin.info()).limitBytes);
    const text = `Writes through ${name} may take ${formatSize(allowedBytes)} of this node.`;
    report({ name, allowedBytes }, text);
  },
};

const disconnect: CliCommand = {
  usage: 'disconnect <peer>',
  describe: 'Cut a member off from the pool, still trusted, until a `connect`',
  examples: [['memcli peer disconnect laptop', '`memcli connect laptop` brings it back']],
  async run({ args, cloud, report }) {
    const holdings = await cloud.admin.holdings(args.required('peer'));
    await cloud.admin.disconnectPeer(args.required('peer'));
    report(holdings, `Disconnected ${holdings.name}. ${describeUnreachable(holdings)}`);
  },
};

export const peer: CliCommand = {
  usage: 'peer',
  describe: 'List members, set their allowances, or cut one off',
  subcommands: [list, update, disconnect],
};

export const peers: CliCommand = { ...list, usage: 'peers', aliases: [] };
