import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, MemCloudError, messageOf } from '../../../base/errors.js';
import { formatSize, parseSize } from '../../../base/units.js';
import { EXIT } from '../../../platform/processes.js';
import { WHAT_PAIRING_MEANS } from '../../../protocol/consent-wording.js';
import type { ConnectionStatus, MemCloud } from '../../../sdk/index.js';
import { type CliCommand, UsageError } from '../../kit/command.js';
import { canPrompt, note, prompt } from '../../kit/terminal.js';
import { introduce, OFFER_FLAG, reportConnection } from '../shared/pairing.js';

const POLL_MS = 50;

async function askForOffer(cloud: MemCloud): Promise<number | undefined> {
  const { limitBytes } = await cloud.admin.info();
  note(WHAT_PAIRING_MEANS);
  const question = `How much of this node's ${formatSize(limitBytes)} may the other's writes take? [all]`;
  return prompt(question, (answer) => (/^(all)?$/i.test(answer) ? undefined : parseSize(answer)));
}

export const connect: CliCommand = {
  usage: 'connect <address>',
  describe: 'Pair with the node at HOST:PORT, or bring a disconnected member back',
  flags: {
    ...OFFER_FLAG,
    'no-wait': { describe: "Return without waiting for the other user's answer", isSwitch: true },
  },
  examples: [['memcli connect 192.168.1.20:8080 --offer-storage 2gb', 'Then run `memcli consent` there']],
  async run(invocation) {
    const { args, cloud } = invocation;
    const address = args.required('address').trim();
    const offer =
      args.parsed('offer-storage', parseSize) ?? (canPrompt() ? await askForOffer(cloud) : undefined);
    let status = await cloud.admin.connect(address, offer).catch((error: unknown) => {
      throw codeOf(error) === 'BAD_REQUEST' ? new UsageError(messageOf(error)) : error;
    });
    process.once(
      'SIGINT',
      () => void cloud.admin.cancelConnection(address).finally(() => process.exit(EXIT.interrupted)),
    );

    const waitWhile = async (state: ConnectionStatus['state']): Promise<void> => {
      while (status.state === state)
        status = await sleep(POLL_MS).then(() => cloud.admin.pollConnection(address));
    };
    await waitWhile('pending');
    if (status.state === 'waiting_consent' && status.peer) {
      note(introduce(status.peer));
      if (!args.isOn('no-wait')) {
        note(status.msg);
        await waitWhile('waiting_consent');
      }
    }
    if (status.state === 'failed' || status.state === 'unknown') {
      throw new MemCloudError(status.peer ? 'UNAUTHORIZED' : 'UNAVAILABLE', status.msg);
    }
    reportConnection(invocation, status);
  },
};
