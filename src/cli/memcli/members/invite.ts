import { plural } from '../../../base/text.js';
import { formatDuration, parseSize } from '../../../base/units.js';
import { MAX_MEMBERS } from '../../../protocol/limits.js';
import type { CliCommand } from '../../kit/command.js';
import { hint } from '../../kit/terminal.js';
import { OFFER_FLAG, reportConnection } from '../shared/pairing.js';
import { parseLifetime } from '../shared/writing.js';

export const invite: CliCommand = {
  usage: 'invite',
  describe: 'Print a token that lets another machine join',
  flags: {
    uses: { describe: 'How many devices may use it [default: 1]' },
    ttl: { describe: 'How long it lasts [default: 10m]' },
  },
  examples: [['memcli invite --uses 5 --ttl 1h', 'One token for the team']],
  async run({ args, cloud, report }) {
    const uses = args.count('uses', 1, MAX_MEMBERS);
    const made = await cloud.admin.invite({ uses, ttlMs: args.parsed('ttl', parseLifetime) });
    report(made, made.token);
    hint(
      `\nOn the other machine, run \`memcli join\` with this token. It is good for ${plural(made.uses, 'device')} ` +
        `within ${formatDuration(made.ttlMs)}.\nWhoever uses it can read and write all of the pool's data.`,
    );
  },
};

export const join: CliCommand = {
  usage: 'join <token..>',
  describe: 'Join a pool with a token from `memcli invite`',
  flags: OFFER_FLAG,
  examples: [['memcli join mc1_…', "This node's keys are shared, and merged by name"]],
  async run(invocation) {
    const { args, cloud } = invocation;
    const token = args.list('token').join(''); // A token that a mail wrapped comes as several words.
    reportConnection(invocation, await cloud.admin.join(token, args.parsed('offer-storage', parseSize)));
  },
};
