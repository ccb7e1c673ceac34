// Whether questions get slower as the history grows.
import { TocLevel } from 'memcloud/memory';
import { MemoryDaemon, walk } from '../../test/support/memory.js';
import { inParallel } from '../../test/support/nodes.js';
import { medians, mib, printTable, verdict } from '../report.js';
import { eventNumber, randomFrom, WORDS } from './history.js';

const SIZES = [100_000, 1_000_000];
const BATCH = 500;
const ROUNDS = 1001;
const MOST_RATIO = 2;

/** At either size there are this many rare words, each in a few events that lie far apart. */
const RARE_WORDS = 1000;
const USES = 5;
const rareWord = (n) => `quoin${n % RARE_WORDS}`;

async function fill(lab, size) {
  const daemon = await new MemoryDaemon(lab).start();
  const gap = size / (RARE_WORDS * USES);
  const eventAt = (n) => {
    const event = eventNumber(n);
    return n % gap === 0 ? { ...event, text: `${event.text} ${rareWord(n / gap)}` } : event;
  };
  const startedAt = performance.now();
  await inParallel(size / BATCH, 4, (batch) =>
    daemon.client.ingestBatch(Array.from({ length: BATCH }, (_, n) => eventAt(batch * BATCH + n))),
  );
  await daemon.client.updateToc();
  const seconds = (performance.now() - startedAt) / 1000;
  const nodes = [...(await walk(daemon.client)).values()];
  return {
    client: daemon.client,
    days: nodes.filter(({ level }) => level === TocLevel.Day),
    grips: nodes.flatMap(({ bullets }) => bullets.flatMap(({ gripIds }) => gripIds)),
    cost: [`${seconds.toFixed(0)} s`, mib((await daemon.client.getInfo()).dbBytes)],
  };
}

const random = randomFrom(0);
const anyOf = (items) => items[Math.floor(random() * items.length)];

/** Each asks about any part of the history, and says whether the answer was right. */
const QUESTIONS = {
  async 'browse a day'({ client, days }) {
    const { nodeId, childNodeIds } = anyOf(days);
    return (await client.browseToc(nodeId)).children[0].nodeId === childNodeIds[0];
  },
  async 'expand a grip'({ client, grips }) {
    const { grip, excerptEvents } = await client.expandGrip(anyOf(grips));
    return excerptEvents[0].text.includes(grip.excerpt);
  },
  async 'search for a rare word'({ client }) {
    return (await client.search(rareWord(Math.floor(random() * RARE_WORDS)))).length === USES;
  },
};

/** It has no target, as ranking counts every event that has the word. */
const searchCommonWord = async ({ client }) => (await client.search(WORDS[0])).length === 10;

async function compare(histories, name, ask, rounds) {
  const timed = (history) => async () => {
    const startedAt = performance.now();
    if (!(await ask(history))) throw new Error(`The answer to "${name}" was wrong.`);
    return performance.now() - startedAt;
  };
  const times = await medians(rounds, histories.map(timed));
  const ratio = times[1] / times[0];
  return { ratio, cells: [name, ...times.map((ms) => `${ms.toFixed(2)} ms`), `${ratio.toFixed(2)}×`] };
}

export async function timeQuestions(lab) {
  const histories = [];
  for (const size of SIZES) histories.push(await fill(lab, size));
  const rows = [];
  for (const [name, ask] of Object.entries(QUESTIONS)) {
    const { ratio, cells } = await compare(histories, name, ask, ROUNDS);
    rows.push([...cells, verdict(ratio <= MOST_RATIO)]);
  }
  rows.push((await compare(histories, 'search for the commonest word', searchCommonWord, 11)).cells);
  printTable('Questions, by the number of events', [
    ['', ...SIZES.map((size) => size.toLocaleString('en-US')), 'Ratio', `At most ${MOST_RATIO}×`],
    ...rows,
    ...['storing and filing them', 'on disk'].map((name, at) => [
      name,
      ...histories.map(({ cost }) => cost[at]),
    ]),
  ]);
}
