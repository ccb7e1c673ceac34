import { plural } from '../../../base/text.js';
import type { FactResource, MemorizeFile } from '../../../memory/api/messages.js';
import { collect, fetchResource, nameOf } from '../../../memory/knowledge/documents/fetch.js';
import {
  type Arguments,
  type CliCommand,
  type Flags,
  type Invocation,
  UsageError,
} from '../../kit/command.js';
import { openInput } from '../../kit/input.js';
import { note } from '../../kit/terminal.js';
import { rejectFlag, usingMemory, withMemory } from '../shared/target.js';
import { timeIn } from '../shared/times.js';
import { recallView } from '../shared/views.js';
import { limitFlag, limitIn } from './query.js';

export const USER_FLAG: Flags = {
  user: {
    describe: 'Whose facts [default: `user` under [knowledge] in the config file, or "default"]',
    aliases: ['u'],
  },
};

export function userIn(args: Arguments): string | undefined {
  const userId = args.text('user')?.trim();
  if (userId === '') throw new UsageError('--user is empty. Name a user, or leave it out.');
  return userId;
}

async function read(path: string): Promise<MemorizeFile> {
  if (path === '')
    throw new UsageError('The file name is empty. Give a path, a URL, or - for standard input.');
  if (path !== '-') {
    const { url, bytes, charset } = await fetchResource(path);
    return { resourceUrl: url, content: bytes, charset };
  }
  const { name, size = 0, chunks } = openInput(path, 'open');
  return { content: await collect(name, size, () => chunks) };
}

export const memorize: CliCommand = {
  usage: 'memorize <file..>',
  describe: 'Learn the facts in text, Markdown, PDF, conversations or images, by path or URL',
  flags: {
    ...USER_FLAG,
    modality: { describe: 'conversation, document or image [default: told from the contents]' },
    at: { describe: 'When it was said or written' },
  },
  examples: [
    ['memory-daemon memorize notes.md handbook.pdf --user ada', 'Run it again after a file has changed'],
    ['echo "I like dark roast." | memory-daemon memorize -', 'From standard input'],
  ],
  run: usingMemory('create', async (client, { args, report }) => {
    const timestampMs = timeIn(args, 'at', (await client.getInfo()).timezone);
    const options = { userId: userIn(args), modality: args.text('modality'), timestampMs };
    const totals = { added: 0, superseded: 0 };
    const [resources, categories] = [[] as FactResource[], new Set<string>()];
    for (const path of args.list('file')) {
      const result = await client.memorize({ ...(await read(path)), ...options }).catch((error: unknown) => {
        if (resources.length > 0) note(`The ${plural(resources.length, 'file')} before this one went in.`);
        throw error;
      });
      totals.added += result.addedCount;
      totals.superseded += result.supersededCount;
      resources.push(result.resource);
      for (const { name } of result.categories) categories.add(name);
    }
    const filed = `Memorized ${plural(totals.added, 'fact')}, in ${[...categories].join(', ')}.`;
    const older = totals.superseded > 0 ? ` Superseded ${plural(totals.superseded, 'older fact')}.` : '';
    const text = totals.added > 0 ? filed + older : 'Nothing in it is new.';
    report({ ...totals, resources, categories: [...categories] }, text);
  }),
};

export const recall: CliCommand = {
  usage: 'recall <text..>',
  describe: 'Find what is known, with where it came from',
  flags: { ...USER_FLAG, limit: limitFlag('facts', 10) },
  examples: [['memory-daemon recall "When is Apollo due?" --user ada', 'Ask in plain words']],
  run: usingMemory('open', async (client, { args, report }) => {
    const query = args.list('text').join(' ');
    const found = await client.recall(query, { userId: userIn(args), limit: limitIn(args) });
    for (const warning of found.warnings) note(`warning: ${warning}`);
    report(found, recallView(found, (await client.getInfo()).timezone));
  }),
};

/** `forget --fact` and `forget --resource`. */
export async function forgetFacts({ args, report }: Invocation): Promise<void> {
  const [factId, resourceUrl] = [args.text('fact'), args.parsed('resource', nameOf)];
  if (factId !== undefined) rejectFlag(args, 'resource', '--fact names one fact');
  for (const flag of ['session', 'before']) rejectFlag(args, flag, 'it is for events');
  const forgotten = await withMemory(args, 'open', (client) =>
    client.forgetFacts({ userId: userIn(args), factId, resourceUrl }),
  );
  report({ forgotten }, `Forgot ${plural(forgotten, 'fact')}.`);
}
