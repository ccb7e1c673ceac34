import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { plural } from '../../../base/text.js';
import { inBatches } from '../../../memory/api/batches.js';
import { eventsIn } from '../../../memory/capture/event-file.js';
import { fileError } from '../../../platform/files.js';
import { EXIT } from '../../../platform/processes.js';
import { expandPath } from '../../../platform/state-folder.js';
import type { CliCommand } from '../../kit/command.js';
import { openInput } from '../../kit/input.js';
import { note } from '../../kit/terminal.js';
import { withMemory } from '../shared/target.js';

const MAX_BAD_LINES_SHOWN = 100;

/** Any time in this century is below this value when given in seconds, and above it in milliseconds. */
const START_OF_1971_MS = Date.UTC(1971, 0);

/** A folder stands for the .jsonl files anywhere below it. */
function filesOf(path: string): string[] {
  try {
    if (path === '-' || !statSync(expandPath(path)).isDirectory()) return [path];
    const names = readdirSync(expandPath(path), { recursive: true, encoding: 'utf8' });
    const files = names.filter((name) => /\.jsonl$/i.test(name)).sort();
    if (files.length === 0) throw new Error('it has no .jsonl file');
    return files.map((name) => join(path, name));
  } catch (error) {
    throw fileError('open', path, error);
  }
}

export const importFiles: CliCommand = {
  usage: 'import <file..>',
  describe:
    'Add the events of exports and Claude Code transcripts. Those that are there already are passed over',
  examples: [
    ['memory-daemon import ~/.claude/projects', 'Every transcript that Claude Code has kept'],
    ['memory-daemon import - < backup.jsonl', 'An export, from standard input'],
  ],
  async run({ args, report }) {
    const files = args.list('file').flatMap(filesOf);
    const totals = { files: files.length, imported: 0, duplicates: 0, badLineCount: 0 };
    const badLines: { file: string; line: number; error: string }[] = [];
    await withMemory(args, 'create', async (client) => {
      for (const path of files) {
        const { name: file, chunks } = openInput(path, 'open');
        const onBadLine = (line: number, error: string): void => {
          if (++totals.badLineCount > MAX_BAD_LINES_SHOWN) return;
          badLines.push({ file, line, error });
          note(`${file}, line ${line}: ${error.replace(/\.?$/, '.')}`);
        };
        let in1970 = 0;
        for await (const batch of inBatches(eventsIn(chunks, onBadLine))) {
          const created = await client.ingestBatch(batch);
          totals.imported += created;
          totals.duplicates += batch.length - created;
          in1970 += batch.filter(({ timestampMs }) => timestampMs < START_OF_1971_MS).length;
        }
        if (in1970 > 0)
          note(
            `warning: ${file} has ${plural(in1970, 'event')} in 1970, since timestampMs counts milliseconds. If it holds seconds, run \`memory-daemon forget --before 1971-01-01\`, multiply them by 1000 and import it again.`,
          );
      }
      await client.updateToc();
    });
    const known =
      totals.duplicates > 0 ? ` ${plural(totals.duplicates, 'event')} had been stored before.` : '';
    const bad = totals.badLineCount > 0 ? ` ${plural(totals.badLineCount, 'line')} could not be read.` : '';
    const imported = `Imported ${plural(totals.imported, 'event')} from ${plural(files.length, 'file')}.`;
    report({ ...totals, badLines }, imported + known + bad);
    if (totals.badLineCount > 0) process.exitCode = EXIT.failed;
  },
};
