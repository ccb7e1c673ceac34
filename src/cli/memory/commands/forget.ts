import { plural, quote } from '../../../base/text.js';
import { type CliCommand, UsageError } from '../../kit/command.js';
import { canPrompt, confirmDeletion } from '../../kit/terminal.js';
import { rejectFlag, withMemory } from '../shared/target.js';
import { formatTime, timeIn } from '../shared/times.js';
import { forgetFacts, USER_FLAG } from './knowledge.js';

export const forget: CliCommand = {
  usage: 'forget',
  describe: 'Delete events for good, with all that was made from them, or delete facts',
  flags: {
    session: { describe: "This session's events" },
    before: { describe: 'Events before this date or time' },
    fact: { describe: 'Only this fact, by the ID that `recall` shows' },
    resource: { describe: 'Only the facts of this file or URL, which `memorize` was given' },
    ...USER_FLAG,
    force: { describe: 'Do not ask first on a terminal', isSwitch: true },
  },
  examples: [['memory-daemon forget --before 2026-01-01', 'Keep 2026 and later']],
  async run(invocation) {
    const { args, report } = invocation;
    if ((args.text('fact') ?? args.text('resource')) !== undefined) return forgetFacts(invocation);
    rejectFlag(args, 'user', 'events have no user. Name a --fact or a --resource');
    const sessionId = args.text('session');
    if (sessionId === '' || (sessionId === undefined && args.text('before') === undefined))
      throw new UsageError(
        'Say what to forget, with --session ID or --before DATE, or --fact ID or --resource FILE.',
      );
    await withMemory(args, 'open', async (client) => {
      const { timezone } = await client.getInfo();
      const beforeMs = timeIn(args, 'before', timezone);
      const ofSession = sessionId === undefined ? '' : ` of session ${quote(sessionId)}`;
      const before = beforeMs === undefined ? '' : ` before ${formatTime(beforeMs, timezone)} ${timezone}`;
      const which = ofSession + before;
      if (canPrompt() && !args.isOn('force') && !(await confirmDeletion(`every event${which}`))) return;
      const forgotten = await client.forget({ sessionId, beforeTimestampMs: beforeMs });
      report({ forgotten }, `Forgot ${plural(forgotten, 'event')}${which}.`);
    });
  },
};
