import { join } from 'node:path';
import { badRequest, codeOf, messageOf, unavailable } from '../../base/errors.js';
import { takeLock } from '../../platform/lock.js';
import type { RpcHandlers } from '../api/messages.js';
import { SpoolReader } from '../capture/spool.js';
import type { Config } from '../config/config.js';
import { ConversationStore, type MemoryOptions } from '../core/conversation-store.js';
import { FactStore } from '../core/fact-store.js';
import { FactExtractor } from '../jobs/fact-extractor.js';
import { jobsFor } from '../jobs/jobs.js';
import { Scheduler } from '../jobs/scheduler.js';
import type { MemoryLog } from '../shared/log.js';
import { ModelClient } from '../shared/model-client.js';
import { serviceOf } from './service.js';

/** The whole daemon except its sockets. */
export interface Engine {
  readonly service: RpcHandlers;
  readonly scheduler: Scheduler;
  /** Aborts long-running work. Quick calls still work afterwards. */
  interrupt(): Promise<void>;
  close(): void;
}

export interface EngineOptions extends Pick<MemoryOptions, 'timezone'> {
  readonly spoolFolder: string | undefined;
  readonly log: MemoryLog;
}

/** Opens the database, and locks it for the rest of this process's life. */
export async function openEngine(config: Config, options: EngineOptions): Promise<Engine> {
  const { timezone, spoolFolder, log } = options;
  const { dbPath: folder, maskSecrets } = config;
  await lockDatabase(folder);
  const spool = spoolFolder === undefined ? undefined : new SpoolReader(spoolFolder, log.warn);
  const memory = new ConversationStore({ folder, maskSecrets, timezone, spool });
  const model = config.model && new ModelClient(config.model);
  const facts = new FactStore(config, memory.closing);
  const extractor = new FactExtractor(memory, facts);
  const jobs = jobsFor(memory, model, extractor, config.schedules);
  const scheduler = new Scheduler(memory.sql, jobs, memory.toc.calendar.timezone, log);
  return {
    service: serviceOf({ memory, scheduler, facts, extractor }, log),
    scheduler,
    async interrupt() {
      memory.interrupt();
      await Promise.all([scheduler.stop(), model?.close()]);
    },
    close() {
      memory.close();
      facts.close();
    },
  };
}

async function lockDatabase(folder: string): Promise<void> {
  const owner = await takeLock(join(folder, 'lock')).catch((error: unknown) => {
    const cause = codeOf(error) === 'ENOTDIR' ? 'it is a file' : messageOf(error);
    throw badRequest(
      `${folder} cannot hold the database: ${cause}.\nGive --db-path a folder of your own, on a disk with room.`,
    );
  });
  if (!owner) return;
  const holder = owner.pid === undefined ? 'another process' : `process ${owner.pid}`;
  throw unavailable(
    `The database in ${folder} is in use by ${holder}. Wait for it to end, or reach it with --endpoint.`,
  );
}
