import {
  type Answer,
  ANSWERS,
  describeVerdict,
  WHAT_PAIRING_MEANS,
} from '../../../protocol/consent-wording.js';
import type { JoinRequest, MemCloud } from '../../../sdk/index.js';
import type { CliCommand } from '../../kit/command.js';
import { canPrompt, note, print, prompt } from '../../kit/terminal.js';
import { introduce } from '../shared/pairing.js';

const CHOICES = ANSWERS.map(
  ({ answer, label, meaning }) => `  [${answer.charAt(0)}] ${label.padEnd(12)}  ${meaning}`,
).join('\n');

const NO_REQUESTS =
  'No device is asking to join. If you expect one, `memcli doctor` says why it is not seen.';

function interpret(text: string): Answer | undefined {
  if (text === '') return undefined;
  const match = ANSWERS.find(({ label }) => label.toLowerCase().startsWith(text.toLowerCase()));
  if (!match) throw new Error('Answer a, t or d, or press Enter to decide later.');
  return match.answer;
}

async function askAboutEach(cloud: MemCloud): Promise<void> {
  const asked = new Set<string>();
  // Admitting one device settles the requests of those that it brings along, so look again each time.
  const next = async (): Promise<JoinRequest | undefined> =>
    (await cloud.admin.requests()).find(({ id }) => !asked.has(id));
  for (let request; (request = await next()); asked.add(request.id)) {
    note(`${asked.size === 0 ? `${WHAT_PAIRING_MEANS}\n` : ''}\n${introduce(request)}\n\n${CHOICES}`);
    const answer = await prompt('Your answer, or Enter to decide later:', interpret);
    if (answer) print(describeVerdict(await cloud.admin.consent(request.id, answer)));
  }
  if (asked.size === 0) print(NO_REQUESTS);
}

function answerCommand(answer: Answer, describe: string): CliCommand {
  return {
    usage: `${answer} <peer>`,
    describe,
    examples: [[`memcli consent ${answer} laptop`, 'By name, ID or a prefix of the ID']],
    async run({ args, cloud, report }) {
      const { id, name, state } = await cloud.admin.consent(args.required('peer'), answer);
      report({ id, name, answer, state }, describeVerdict({ id, name, state }));
    },
  };
}

export const consent: CliCommand = {
  usage: 'consent',
  describe: 'Answer the devices that ask to join',
  subcommands: [
    answerCommand('allow', 'Admit a device as a guest'),
    answerCommand('trust', 'Admit a device for good'),
    answerCommand('deny', 'Turn a device away'),
  ],
  examples: [['memcli consent', 'Asks about each on a terminal, and otherwise lists them']],
  async run({ args, cloud, report }) {
    if (canPrompt() && !args.isOn('json')) return askAboutEach(cloud);
    const requests = await cloud.admin.requests();
    const advice = `${WHAT_PAIRING_MEANS}\nAnswer with \`memcli consent allow|trust|deny PEER\`.`;
    report(requests, requests.length > 0 ? [...requests.map(introduce), advice].join('\n\n') : NO_REQUESTS);
  },
};
