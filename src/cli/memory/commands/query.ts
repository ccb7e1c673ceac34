import { notFound } from '../../../base/errors.js';
import { plural, quote } from '../../../base/text.js';
import type { MemoryClient } from '../../../memory/api/client.js';
import { MAX_CONTEXT_EVENTS, MAX_NODES_PER_PAGE, MAX_TIMESTAMP_MS } from '../../../memory/api/limits.js';
import type { TocNode } from '../../../memory/api/messages.js';
import { type Arguments, type CliCommand, type Flag, UsageError } from '../../kit/command.js';
import { hint } from '../../kit/terminal.js';
import { usingMemory } from '../shared/target.js';
import { RANGE_FLAGS, rangeIn } from '../shared/times.js';
import {
  browseView,
  continuationOf,
  eventList,
  expansionView,
  nodeView,
  rootView,
  searchView,
} from '../shared/views.js';

const TOKEN: Flag = { describe: 'Go on from the page that gave this token', aliases: ['t'] };
export const limitFlag = (what: string, usual: number): Flag => ({
  describe: `The most ${what} [default: ${usual}]`,
  aliases: ['l'],
});
/** The daemon lowers a limit that is above its own. */
export const limitIn = (args: Arguments): number | undefined => args.count('limit', 1, 2 ** 31 - 1);

function question(
  command: CliCommand,
  answer: (client: MemoryClient, args: Arguments, zone: string) => Promise<[json: unknown, text: string]>,
): CliCommand {
  return {
    ...command,
    run: usingMemory('fail', async (client, { args, report }) =>
      report(...(await answer(client, args, (await client.getInfo()).timezone))),
    ),
  };
}

async function nodeNamed(client: MemoryClient, id: string): Promise<TocNode> {
  const node = await client.getNode(id.trim());
  if (node) return node;
  throw notFound(`Node not found: ${quote(id)}. \`memory-daemon query root\` lists the years.`);
}

const root = question({ usage: 'root', describe: 'List the years' }, async (client) => {
  const nodes = await client.getTocRoot();
  if (nodes.length === 0)
    hint('Events are filed every minute, or now with `memory-daemon admin run-job outbox-processor`.');
  return [nodes, rootView(nodes)];
});

const node = question(
  {
    usage: 'node <id>',
    describe: "Show a node's summary, bullets and grips",
    examples: [['memory-daemon query node toc:day:2026-01-30', 'What happened that day']],
  },
  async (client, args, zone) => {
    const found = await nodeNamed(client, args.required('id'));
    return [found, nodeView(found, zone)];
  },
);

const browse = question(
  {
    usage: 'browse <id>',
    describe: "List a node's children",
    flags: { limit: limitFlag('children', 20), token: TOKEN },
  },
  async (client, args) => {
    const [limit, token] = [Math.min(limitIn(args) ?? 20, MAX_NODES_PER_PAGE), args.text('token')];
    const parent = await nodeNamed(client, args.required('id'));
    const page = await client.browseToc(parent.nodeId, limit, token);
    if (parent.sessionId !== undefined)
      hint(`A segment has events instead: memory-daemon query events --segment ${parent.nodeId}`);
    return [page, browseView(parent, page, Number(token ?? 0), limit)];
  },
);

const events = question(
  {
    usage: 'events',
    describe: 'List the events of a time, a session or a segment',
    flags: {
      ...RANGE_FLAGS,
      session: { describe: "Only this session's" },
      segment: { describe: "Only this segment's" },
      limit: limitFlag('events', 50),
      token: TOKEN,
    },
    examples: [['memory-daemon query events --from yesterday --to today', 'Two days']],
  },
  async (client, args, zone) => {
    const filter = {
      sessionId: args.text('session'),
      segmentId: args.text('segment'),
      continuationToken: args.text('token'),
    };
    if (['from', 'to', 'session', 'segment'].every((name) => !args.text(name)))
      throw new UsageError('Say which events, with --from and --to, --session or --segment.');
    const [from, to] = rangeIn(args, zone);
    const page = await client.getEvents(from, to, limitIn(args), filter);
    const total = `Total: ${plural(page.events.length, 'event')} ${continuationOf(page)}`;
    const heading = `Events (${filter.segmentId ?? `${from} - ${to === MAX_TIMESTAMP_MS ? 'the last' : to}`}):`;
    return [page, [heading, ...eventList(page.events, zone), '', total].join('\n')];
  },
);

const expand = question(
  {
    usage: 'expand <grip>',
    describe: 'Show the words behind a bullet or a search hit',
    flags: {
      before: { describe: 'Events before them [default: 3]' },
      after: { describe: 'Events after them [default: 3]' },
    },
  },
  async (client, args, zone) => {
    const [before, after] = ['before', 'after'].map((name) => args.count(name, 0, MAX_CONTEXT_EVENTS));
    const id = args.required('grip');
    const { grip, ...context } = await client.expandGrip(id, before, after);
    if (!grip)
      throw notFound(`Grip not found: ${quote(id)}. \`query node\` and \`query search\` give grips.`);
    return [{ grip, ...context }, expansionView({ grip, ...context }, zone)];
  },
);

const search = question(
  {
    usage: 'search <text..>',
    describe: 'Find events by their words',
    flags: { limit: limitFlag('events', 10) },
    examples: [
      ['memory-daemon query search why did we drop Redis', 'Events with all of the words come first'],
      [`memory-daemon query search '"connection reset"'`, 'A phrase'],
    ],
  },
  async (client, args, zone) => {
    const query = args.list('text').join(' ');
    const hits = await client.search(query, limitIn(args));
    return [hits, searchView(query, hits, zone)];
  },
);

export const query: CliCommand = {
  usage: 'query',
  describe: 'Walk the table of contents, or search',
  subcommands: [root, node, browse, events, expand, search],
};
