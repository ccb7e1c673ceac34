// IngestEvent, beside a server that stores nothing.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { MemoryClient } from 'memcloud/memory';
import { MemoryDaemon } from '../../test/support/memory.js';
import { inParallel } from '../../test/support/nodes.js';
import { medians, printTable, verdict } from '../report.js';
import { eventNumber } from './history.js';

const IN_FLIGHT = 32;
const ROUNDS = 7;
const EVENTS_PER_ROUND = 10_000;
const LEAST_RATIO = 0.6;

async function startEmptyServer(lab) {
  const child = fork(new URL('empty-server.js', import.meta.url));
  lab.servers.push({ stop: () => child.kill() });
  const [port] = await once(child, 'message');
  return MemoryClient.connect(`127.0.0.1:${port}`);
}

/** Each call sends the history's next events, and resolves with how many a second were taken. */
function feeder(client) {
  let sent = 0;
  return async (onAnswer) => {
    const events = Array.from({ length: EVENTS_PER_ROUND }, () => eventNumber(sent++));
    const startedAt = performance.now();
    await inParallel(events.length, IN_FLIGHT, async (n) => {
      const sentAt = performance.now();
      if (!(await client.ingest(events[n])).created) throw new Error(`${events[n].eventId} was not new.`);
      onAnswer?.(performance.now() - sentAt);
    });
    return (1000 * events.length) / (performance.now() - startedAt);
  };
}

/** The jobs have all of the earlier rounds to work through, which outlasts one more. */
async function feedBesideJobs(daemon, feed) {
  let isWorking = true;
  const jobs = daemon.runJobs().finally(() => (isWorking = false));
  let slowestMs = 0;
  const rate = await feed((ms) => (slowestMs = Math.max(slowestMs, ms)));
  if (!isWorking) throw new Error('The jobs ended before the round did.');
  await jobs;
  return { rate, slowestMs };
}

export async function timeIngestion(lab) {
  const [daemon, empty] = await Promise.all([new MemoryDaemon(lab).start(), startEmptyServer(lab)]);
  const feed = feeder(daemon.client);
  const [emptyRate, rate] = await medians(ROUNDS, [feeder(empty), feed]);
  empty.close();
  const busy = await feedBesideJobs(daemon, feed);

  await daemon.kill();
  const { eventCount } = (await daemon.start()).info;
  await daemon.dispose();
  if (eventCount !== (ROUNDS + 2) * EVENTS_PER_ROUND)
    throw new Error(`${eventCount} events outlived SIGKILL.`);

  const figures = (perSecond) => [
    Math.round(perSecond).toLocaleString('en-US'),
    `${(perSecond / emptyRate).toFixed(2)}×`,
  ];
  printTable(`IngestEvent, ${IN_FLIGHT} in flight`, [
    ['Server', 'Events a second', 'Ratio', `At least ${LEAST_RATIO}×`],
    ['an empty one', ...figures(emptyRate)],
    ['memory-daemon', ...figures(rate), verdict(rate / emptyRate >= LEAST_RATIO)],
    [
      'while its jobs run',
      ...figures(busy.rate),
      `no target; the slowest call took ${busy.slowestMs.toFixed(0)} ms`,
    ],
  ]);
}
