/** What each call does. gRPC serves this, and with no daemon running, the command line calls it directly. */
import { dirname } from 'node:path';
import { badRequest, notFound, tooLarge } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { VERSION } from '../../protocol/version.js';
import { MAX_EVENTS_PER_BATCH, MAX_TIMESTAMP_MS } from '../api/limits.js';
import type { JobChange, RpcHandlers } from '../api/messages.js';
import { JOB_NAMES } from '../config/schedules.js';
import type { ConversationStore } from '../core/conversation-store.js';
import type { FactStore } from '../core/fact-store.js';
import type { FactExtractor } from '../jobs/fact-extractor.js';
import type { Scheduler } from '../jobs/scheduler.js';
import type { MemoryLog } from '../shared/log.js';
import { bytesOnDisk, measure, TABLES } from '../storage/disk-usage.js';
import { describeFailure } from '../storage/failures.js';
import { browse, eventPage, expand, required, search } from './queries.js';

interface ServiceComponents {
  readonly memory: ConversationStore;
  readonly scheduler: Scheduler;
  readonly facts: FactStore;
  readonly extractor: FactExtractor;
}

export function serviceOf(parts: ServiceComponents, log: MemoryLog): RpcHandlers {
  const { memory, scheduler, facts, extractor } = parts;
  const { toc, database } = memory;

  /** A query is still answered when the writes before it fail, for example on a full disk. */
  const ifPossible = (work: Promise<void>): Promise<void> =>
    work.catch((error: unknown) => {
      memory.closing.throwIfAborted();
      log.warn(`An answer may lack the latest events: ${describeFailure(error)}`);
    });
  const collected = (): Promise<void> => ifPossible(memory.collect());

  const setPaused = (name: string, isPaused: boolean): JobChange =>
    scheduler.setPaused(required('job_name', name), isPaused)
      ? { success: true }
      : { success: false, error: `Job not found: ${name}` };

  return {
    ...facts.calls,

    async IngestEvent({ event }) {
      const [created = false] = await memory.ingest([event]);
      return { eventId: event?.eventId ?? '', created };
    },
    async IngestEvents({ events }) {
      if (events.length > MAX_EVENTS_PER_BATCH)
        throw tooLarge(`A call takes up to ${MAX_EVENTS_PER_BATCH} events. Send them in several.`);
      return { createdCount: (await memory.ingest(events)).filter(Boolean).length };
    },
    async ForgetEvents(which) {
      if (which.sessionId === '' || (which.sessionId === undefined && which.beforeTimestampMs === undefined))
        throw badRequest('Say what to forget, with session_id or before_timestamp_ms.');
      await memory.collect();
      return { forgottenCount: await extractor.forget(which) };
    },

    GetTocRoot: () => ({ nodes: toc.nodes.years().map(toc.describe) }),
    GetNode({ nodeId }) {
      const node = toc.find(required('node_id', nodeId));
      return { node: node && toc.describe(node) };
    },
    BrowseToc: (request) => browse(memory, request),
    GetEvents: (request) => collected().then(() => eventPage(memory, request)),
    ExpandGrip: (request) => collected().then(() => expand(memory, request)),
    async SearchEvents(request) {
      await collected();
      await ifPossible(memory.index.catchUp());
      return { hits: search(memory, request) };
    },

    GetSchedulerStatus: () => scheduler.status(),
    PauseJob: ({ jobName }) => setPaused(jobName, true),
    ResumeJob: ({ jobName }) => setPaused(jobName, false),
    async RunJob({ jobName }) {
      const job = await scheduler.runNow(jobName);
      if (job) return { job };
      throw notFound(`Job not found: ${quote(jobName)}. The jobs are ${JOB_NAMES.join(', ')}.`);
    },

    async UpdateToc() {
      await memory.collect();
      await memory.index.catchUp();
      await toc.update();
      return {};
    },
    async RebuildToc({ fromTimestampMs, dryRun }) {
      await collected();
      return toc.rebuild(Math.min(Math.max(0, fromTimestampMs), MAX_TIMESTAMP_MS), dryRun);
    },
    async GetInfo() {
      await collected();
      const daemon = { version: VERSION, pid: process.pid, uptimeMs: Math.round(performance.now()) };
      const file = { dbPath: dirname(database.name), dbBytes: bytesOnDisk(database) };
      return { ...daemon, ...file, eventCount: memory.events.count, timezone: toc.calendar.timezone };
    },
    GetStats: () => collected().then(() => measure(database)),
    async Compact({ table }) {
      if (table !== undefined && !TABLES.includes(table))
        throw badRequest(`There is no table ${quote(table)}. The tables are ${TABLES.join(', ')}.`);
      const bytesBefore = bytesOnDisk(database);
      await memory.compact(table === undefined || table === 'search');
      return { bytesBefore, bytesAfter: bytesOnDisk(database) };
    },
  };
}
