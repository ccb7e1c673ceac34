import { setTimeout as sleep } from 'node:timers/promises';
import type { LogLine } from '../../../protocol/services.js';
import type { CliCommand } from '../../kit/command.js';
import { note } from '../../kit/terminal.js';
import { serviceOf } from '../shared/arguments.js';
import { clientOf, FOLLOW_POLL_MS } from '../shared/target.js';

const DEFAULT_LINES = 100;

/** Every line has its origin before it, so that a handler cannot pass its text off as another's. */
function describe({ time, node, workerId, requestId, stream, text }: LogLine): string {
  const origin = [new Date(time).toISOString(), workerId === null ? node : `${node}/${workerId}`];
  if (requestId !== null) origin.push(`[${requestId}]`);
  const prefix = `${origin.join(' ')} ${stream === 'system' ? '*' : '|'} `;
  return prefix + text.replaceAll('\t', '    ').replaceAll('\n', `\n${prefix}`);
}

export const logs: CliCommand = {
  usage: 'logs <name>',
  describe: "Print what a service's workers printed, on all members",
  flags: {
    follow: { describe: 'Go on printing new lines', aliases: ['f'], isSwitch: true },
    lines: { describe: `How many lines to start with [default: ${DEFAULT_LINES}]`, aliases: ['n'] },
  },
  examples: [['memrun logs reports --follow', 'Watch requests as they run']],
  async run({ args, report }) {
    const [name, client] = [serviceOf(args), clientOf(args)];
    const lines = args.count('lines', 0, 1_000_000) ?? DEFAULT_LINES;
    let page = await client.logs(name, { lines });
    for (let known: string[] = []; ; page = await client.logs(name, { cursor: page.cursor })) {
      for (const line of page.lines) report(line, describe(line));
      const missing = page.unreachable.filter((member) => !known.includes(member));
      if (missing.length > 0) note(`Out of reach, and so not shown: ${missing.join(', ')}.`);
      known = page.unreachable;
      if (!args.isOn('follow')) return;
      await sleep(FOLLOW_POLL_MS);
    }
  },
};
