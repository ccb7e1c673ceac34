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

/** One more round, of which only that part counts in which the jobs are still working through the earlier ones. */
async function feedBesideJobs(daemon, feed) {
  let [isWorking, answered, slowestMs, lastAt] = [true, 0, 0, 0];
  const startedAt = performance.now();
  await Promise.all([
    daemon.runJobs().finally(() => (isWorking = false)),
    feed((ms) => {
      if (isWorking)
        [answered, slowestMs, lastAt] = [answered + 1, Math.max(slowestMs, ms), performance.now()];
    }),
  ]);
  return { rate: (1000 * answered) / (lastAt - startedAt), slowestMs };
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
