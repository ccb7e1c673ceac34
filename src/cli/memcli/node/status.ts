import type { CliCommand } from '../../kit/command.js';
import { describeNode, probe } from '../shared/probe.js';

export const nodeStatus: CliCommand = {
  usage: 'status',
  describe: 'Say whether the node runs, and where',
  examples: [['memcli node status', 'Exits 3 if it does not']],
  async run({ home, report }) {
    const found = await probe(home);
    if (found.kind === 'running') return report(found.info, describeNode(found.info));
    const json =
      found.kind === 'absent' ? { running: false } : { running: true, answering: false, pid: found.pid };
    report(json, '');
    throw found.error;
  },
};
