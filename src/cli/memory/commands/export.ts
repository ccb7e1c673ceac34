import { createWriteStream, existsSync, lstatSync, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { plural, printable } from '../../../base/text.js';
import { MAX_EVENTS_PER_BATCH } from '../../../memory/api/limits.js';
import { exportLine } from '../../../memory/capture/event-file.js';
import { fileError } from '../../../platform/files.js';
import { expandPath } from '../../../platform/state-folder.js';
import { type CliCommand, UsageError } from '../../kit/command.js';
import { exportMarkdown } from '../shared/markdown.js';
import { rejectFlag, usingMemory } from '../shared/target.js';
import { RANGE_FLAGS, rangeIn } from '../shared/times.js';
import { USER_FLAG, userIn } from './knowledge.js';

/** Writes a file so that a failure leaves an earlier export intact. A link or a device is written to directly. */
async function writeWhole(path: string, lines: AsyncIterable<string>): Promise<void> {
  const target = expandPath(path);
  const draft = `${target}.${process.pid}.new`;
  try {
    const isReplaced = lstatSync(target, { throwIfNoEntry: false })?.isFile() ?? true;
    await pipeline(lines, createWriteStream(isReplaced ? draft : target, { mode: 0o600, flush: isReplaced }));
    if (isReplaced) renameSync(draft, target);
  } catch (error) {
    if (existsSync(draft)) rmSync(draft);
    throw fileError('write', path, error);
  }
}

export const exportEvents: CliCommand = {
  usage: 'export [file]',
  describe: 'Write the events as JSON Lines, to a file or standard output, or the facts as Markdown',
  flags: {
    out: { describe: 'The file, as a flag', aliases: ['o'] },
    ...RANGE_FLAGS,
    session: { describe: "Only this session's" },
    markdown: {
      describe: "Write a user's facts instead, into this folder: a Markdown file for each category",
    },
    ...USER_FLAG,
  },
  run: usingMemory('open', async (client, { args, report }) => {
    const folder = args.path('markdown');
    if (folder !== undefined) {
      if (args.text('file') !== undefined)
        throw new UsageError('Name a file for events, or a folder with --markdown.');
      for (const flag of ['out', 'from', 'to', 'session'])
        rejectFlag(args, flag, '--markdown writes facts, not events');
      const files = await exportMarkdown(client, userIn(args), folder);
      return report({ folder, files }, `Wrote ${plural(files.length, 'file')} to ${folder}.`);
    }
    rejectFlag(args, 'user', 'events have no user. Add --markdown FOLDER for facts');
    if (args.text('file') !== undefined) rejectFlag(args, 'out', 'a file is named already');
    const { timezone } = await client.getInfo();
    const [from, to] = rangeIn(args, timezone);
    let exported = 0;
    async function* lines(): AsyncGenerator<string> {
      let continuationToken: string | undefined;
      do {
        const filter = { sessionId: args.text('session'), continuationToken };
        const page = await client.getEvents(from, to, MAX_EVENTS_PER_BATCH, filter);
        // `printable` writes escapes that are valid in JSON too.
        yield page.events.map((event) => `${printable(exportLine(event))}\n`).join('');
        exported += page.events.length;
        ({ continuationToken } = page);
      } while (continuationToken !== undefined);
    }
    const path = args.path('out') ?? args.path('file') ?? '-';
    if (path === '-') return pipeline(lines(), process.stdout, { end: false });
    await writeWhole(path, lines());
    report({ exported, file: path }, `Exported ${plural(exported, 'event')} to ${path}.`);
  }),
};
