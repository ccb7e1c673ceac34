import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { MINUTE } from '../../base/units.js';
import { memoryPaths } from '../shared/paths.js';
import { endpointOf } from './address.js';
import { inBatches } from './batches.js';
import { GrpcConnection } from './connection.js';
import { checkEvent } from './events.js';
import type * as Api from './messages.js';

const CALL_TIMEOUT_MS = 2 * MINUTE;

export interface ConnectOptions {
  /** How long a call may take. Maintenance, such as `runJob` and `forget`, takes as long as it needs. */
  timeoutMs?: number | undefined;
}

/** An event whose text and metadata may be left out. */
export type NewEvent = Omit<Api.Event, 'text' | 'metadata'> & Partial<Pick<Api.Event, 'text' | 'metadata'>>;

// Callers in plain JavaScript have no compiler to stop them, and protobuf would send a `Date` or a word as 0.

function textIn(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw badRequest(`${name} is of type ${typeof value}. Give a string.`);
}

function msIn(name: string, value: unknown): number {
  const ms = value instanceof Date ? value.getTime() : value;
  if (typeof ms === 'number' && !Number.isNaN(ms)) return ms;
  throw badRequest(`${name} is not a time. Give a number of milliseconds since 1970, or a Date.`);
}

/** Rejects unknown options. Ignoring a misspelt one could widen a deletion, or turn a dry run into a real one. */
function refuseOthers(options: object, ...known: string[]): void {
  const other = Object.keys(options).find((key) => !known.includes(key));
  if (other !== undefined) throw badRequest(`${quote(other)} is not an option. Use ${known.join(' or ')}.`);
}

function complete(event: Partial<Api.Event> | undefined): Api.Event {
  if (!event) return checkEvent(null);
  const entries = Object.entries<unknown>(event.metadata ?? {}).filter(([, value]) => value != null);
  return checkEvent({
    eventId: textIn('eventId', event.eventId ?? ''),
    sessionId: textIn('sessionId', event.sessionId ?? ''),
    timestampMs: msIn('timestampMs', event.timestampMs),
    eventType: event.eventType ?? 0,
    role: event.role ?? 0,
    text: textIn('text', event.text ?? '').toWellFormed(),
    metadata: Object.fromEntries(entries.map(([key, value]) => [key, textIn(`metadata.${key}`, value)])),
  });
}

/** A client of the memory daemon. Its failures are `MemCloudError`s. A limit that is left out is the daemon's default. */
export class MemoryClient {
  /** Use `MemoryClient.connect`. */
  constructor(private readonly transport: Api.RpcTransport) {}

  /** Resolves once the daemon has answered. With no endpoint, it is the daemon of `$MEMCLOUD_HOME`. */
  static async connect(endpoint?: string, options: ConnectOptions = {}): Promise<MemoryClient> {
    const timeoutMs = options.timeoutMs ?? CALL_TIMEOUT_MS;
    const connection = new GrpcConnection(endpoint ?? (await endpointOf(memoryPaths())), timeoutMs);
    try {
      await connection.call('GetSchedulerStatus', {});
      return new MemoryClient(connection);
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  static connectDefault(options?: ConnectOptions): Promise<MemoryClient> {
    return MemoryClient.connect(undefined, options);
  }

  /** Resolves once the event is stored. `created` is false if its ID was there already. */
  async ingest(event: NewEvent): Promise<{ eventId: string; created: boolean }> {
    return this.transport.call('IngestEvent', { event: complete(event) });
  }

  /** Resolves with how many were new. If any is invalid, none is sent. */
  async ingestBatch(events: Iterable<NewEvent>): Promise<number> {
    let created = 0;
    for await (const batch of inBatches(Array.from(events, complete)))
      created += (await this.transport.call('IngestEvents', { events: batch })).createdCount;
    return created;
  }

  /** The years, the latest first. */
  async getTocRoot(): Promise<Api.TocNode[]> {
    return (await this.transport.call('GetTocRoot', {})).nodes;
  }

  async getNode(nodeId: string): Promise<Api.TocNode | null> {
    return (await this.transport.call('GetNode', { nodeId })).node ?? null;
  }

  browseToc(parentId: string, limit = 0, continuationToken?: string): Promise<Api.TocPage> {
    return this.transport.call('BrowseToc', { parentId, limit, continuationToken });
  }

  /** Both times are included. */
  async getEvents(
    from: number | Date,
    to: number | Date,
    limit = 0,
    filter: Api.EventFilter = {},
  ): Promise<Api.EventPage> {
    const [fromTimestampMs, toTimestampMs] = [msIn('from', from), msIn('to', to)];
    return this.transport.call('GetEvents', { ...filter, fromTimestampMs, toTimestampMs, limit });
  }

  expandGrip(gripId: string, eventsBefore?: number, eventsAfter?: number): Promise<Api.Expansion> {
    return this.transport.call('ExpandGrip', { gripId, eventsBefore, eventsAfter });
  }

  /** The best first. */
  async search(query: string, limit = 0): Promise<Api.SearchHit[]> {
    return (await this.transport.call('SearchEvents', { query, limit })).hits;
  }

  /** Resolves with the number of events that are gone. */
  async forget(which: Api.Forgetting): Promise<number> {
    refuseOthers(which, 'sessionId', 'beforeTimestampMs');
    const { sessionId, beforeTimestampMs: before } = which;
    const beforeTimestampMs = before === undefined ? undefined : msIn('beforeTimestampMs', before);
    return (await this.transport.call('ForgetEvents', { sessionId, beforeTimestampMs })).forgottenCount;
  }

  /** Adds the facts in a file's contents to the daemon's knowledge base. */
  memorize(file: Api.MemorizeFile): Promise<Api.Learned> {
    return this.transport.call('Memorize', file);
  }

  recall(
    query: string,
    { userId, limit = 0 }: Api.OfUser & { limit?: number | undefined } = {},
  ): Promise<Api.Recollection> {
    return this.transport.call('Recall', { userId, query, limit });
  }

  async listCategories(whose: Api.OfUser = {}): Promise<Api.FactCategory[]> {
    return (await this.transport.call('ListCategories', whose)).categories;
  }

  /** Lists all matching facts, in the order in which they were stored. */
  async listFacts(filter: Api.OfUser & { category?: string | undefined } = {}): Promise<Api.Fact[]> {
    const facts: Api.Fact[] = [];
    for (;;) {
      const { items } = await this.transport.call('ListFacts', { ...filter, after: facts.at(-1)?.id });
      if (items.length === 0) return facts;
      facts.push(...items);
    }
  }

  /** Resolves with the number of facts that are gone. */
  async forgetFacts(which: Api.RpcRequest<'ForgetFacts'>): Promise<number> {
    return (await this.transport.call('ForgetFacts', which)).forgottenCount;
  }

  getSchedulerStatus(): Promise<Api.SchedulerStatus> {
    return this.transport.call('GetSchedulerStatus', {});
  }

  pauseJob(jobName: string): Promise<Api.JobChange> {
    return this.transport.call('PauseJob', { jobName });
  }

  resumeJob(jobName: string): Promise<Api.JobChange> {
    return this.transport.call('ResumeJob', { jobName });
  }

  /** Resolves once the job has run, whether it succeeded or failed. */
  async runJob(jobName: string): Promise<Api.JobStatus> {
    return (await this.transport.call('RunJob', { jobName })).job;
  }

  /** Brings the table of contents up to date now, without asking a model. */
  async updateToc(): Promise<void> {
    await this.transport.call('UpdateToc', {});
  }

  async rebuildToc({ fromTimestampMs = 0, dryRun = false, ...others } = {}): Promise<
    Api.RpcResponse<'RebuildToc'>
  > {
    refuseOthers(others, 'fromTimestampMs', 'dryRun');
    const request = { fromTimestampMs: msIn('fromTimestampMs', fromTimestampMs), dryRun };
    return this.transport.call('RebuildToc', request);
  }

  getInfo(): Promise<Api.Info> {
    return this.transport.call('GetInfo', {});
  }

  getStats(): Promise<Api.Stats> {
    return this.transport.call('GetStats', {});
  }

  compact(table?: string): Promise<Api.RpcResponse<'Compact'>> {
    return this.transport.call('Compact', { table });
  }

  close(): void {
    this.transport.close();
  }
}
