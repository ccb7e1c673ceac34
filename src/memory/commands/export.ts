import { createWriteStream, existsSync, lstatSync, renameSync, rmSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import type { Command } from '../../cli/command.js';
import { fileError } from '../../cli/input.js';
import { MemCloudError } from '../../protocol/errors.js';
import { expandPath } from '../../protocol/home.js';
import { MAX_EVENTS_PER_BATCH } from '../../protocol/limits.js';
import { plural, printable } from '../../protocol/text.js';
import { exportLine } from '../capture/event-file.js';
import { withMemory } from './target.js';
import { RANGE_FLAGS, rangeIn } from './times.js';

/** An export that fails leaves an earlier one whole. A link or a device is written through. */
async function writeWhole(path: string, lines: AsyncIterable<string>): Promise<void> {
  const target = expandPath(path);
  const draft = `${target}.${process.pid}.new`;
  try {
    const isReplaced = lstatSync(target, { throwIfNoEntry: false })?.isFile() ?? true;
    await pipeline(lines, createWriteStream(isReplaced ? draft : target, { mode: 0o600, flush: isReplaced }));
    if (isReplaced) renameSync(draft, target);
  } catch (error) {
    if (existsSync(draft)) rmSync(draft);
    throw error instanceof MemCloudError ? error : fileError('write', path, error);
  }
}

export const exportEvents: Command = {
  usage: 'export [file]',
  describe: 'Write the events as JSON Lines, to a file or standard output',
  flags: {
    out: { describe: 'The file, as a flag', aliases: ['o'] },
    ...RANGE_FLAGS,
    session: { describe: "Only this session's" },
  },
  run: ({ args, report }) =>
    withMemory(args, 'open', async (client) => {
      const { timezone } = await client.getInfo();
      const [from, to] = rangeIn(args, timezone);
      let exported = 0;
      async function* lines(): AsyncGenerator<string> {
        let continuationToken: string | undefined;
        do {
          const page = await client.getEvents(from, to, MAX_EVENTS_PER_BATCH, {
            sessionId: args.text('session'),
            continuationToken,
          });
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
