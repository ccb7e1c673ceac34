/** memory.proto as TypeScript: its fields in camelCase, with numbers for enums and times. */
import type { Eventually } from '../../base/async.js';

type ValueOf<Enum> = Enum[keyof Enum];

export const EventType = {
  Unspecified: 0,
  SessionStart: 1,
  UserMessage: 2,
  AssistantMessage: 3,
  ToolResult: 4,
  AssistantStop: 5,
  SubagentStart: 6,
  SubagentStop: 7,
  SessionEnd: 8,
} as const;
export type EventType = ValueOf<typeof EventType>;

export const EventRole = { Unspecified: 0, User: 1, Assistant: 2, System: 3, Tool: 4 } as const;
export type EventRole = ValueOf<typeof EventRole>;

export const TocLevel = { Unspecified: 0, Year: 1, Month: 2, Week: 3, Day: 4, Segment: 5 } as const;
export type TocLevel = ValueOf<typeof TocLevel>;

export const JobResultStatus = { Unspecified: 0, Success: 1, Failed: 2, Skipped: 3 } as const;
export type JobResultStatus = ValueOf<typeof JobResultStatus>;

export function nameIn(values: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(values).find((name) => values[name] === value) ?? String(value);
}

export interface Event {
  eventId: string;
  sessionId: string;
  timestampMs: number;
  eventType: EventType;
  role: EventRole;
  text: string;
  metadata: Record<string, string>;
}

export interface EventPage {
  events: Event[];
  hasMore: boolean;
  continuationToken?: string | undefined;
}

export interface EventFilter {
  continuationToken?: string | undefined;
  sessionId?: string | undefined;
  segmentId?: string | undefined;
}

export interface SearchHit extends Event {
  /** The event's searchable metadata: `tool_name`, `tool_input` and `file_path`. */
  metadata: Event['metadata'];
  /** Above 1 if the event has every word of the query. */
  score: number;
  gripId: string;
}

export interface Forgetting {
  sessionId?: string | undefined;
  beforeTimestampMs?: number | undefined;
}

export interface TocBullet {
  text: string;
  gripIds: string[];
}

export interface TocNode {
  nodeId: string;
  level: TocLevel;
  title: string;
  summary: string;
  bullets: TocBullet[];
  keywords: string[];
  childNodeIds: string[];
  startTimeMs: number;
  endTimeMs: number;
  version: number;
  sessionId?: string | undefined;
}

export interface TocPage {
  children: TocNode[];
  hasMore: boolean;
  continuationToken?: string | undefined;
}

export interface Grip {
  gripId: string;
  excerpt: string;
  eventIdStart: string;
  eventIdEnd: string;
  timestampMs: number;
  source: string;
}

export interface Expansion {
  grip?: Grip | undefined;
  eventsBefore: Event[];
  excerptEvents: Event[];
  eventsAfter: Event[];
}

export interface JobStatus {
  jobName: string;
  cronExpr: string;
  lastRunMs: number;
  lastDurationMs: number;
  lastResult: JobResultStatus;
  lastError?: string | undefined;
  lastWarning?: string | undefined;
  nextRunMs: number;
  runCount: number;
  errorCount: number;
  isRunning: boolean;
  isPaused: boolean;
}

export interface SchedulerStatus {
  schedulerRunning: boolean;
  jobs: JobStatus[];
}

export interface JobChange {
  success: boolean;
  error?: string | undefined;
}

export interface Info {
  version: string;
  pid: number;
  uptimeMs: number;
  dbPath: string;
  dbBytes: number;
  eventCount: number;
  timezone: string;
}

export interface Stats {
  tables: { name: string; entries: number; bytes: number }[];
  freeBytes: number;
  walBytes: number;
  schemaVersion: number;
}

/** The knowledge base's records. A field that has no value is absent over gRPC. */
export interface Fact {
  id: string;
  summary: string;
  memoryType: string;
  speaker?: string | null;
  categories: string[];
  happenedAt?: string | null;
  resourceId?: string | null;
  sourceIds: string[];
  score?: number;
}

export interface FactCategory {
  name: string;
  description: string;
  summary: string;
  itemCount: number;
  score?: number;
}

export interface FactResource {
  id: string;
  modality: string;
  url?: string | null;
  score?: number;
}

/** Names the user whose facts a call is about. The default is the daemon's configured user. */
export interface OfUser {
  userId?: string | undefined;
}

export interface MemorizeFile extends OfUser {
  content: Uint8Array;
  resourceUrl?: string | undefined;
  modality?: string | undefined;
  charset?: string | undefined;
  timestampMs?: number | undefined;
}

export interface Learned {
  resource: FactResource;
  addedCount: number;
  supersededCount: number;
  items: Fact[];
  categories: Pick<FactCategory, 'name' | 'description'>[];
}

export interface Recollection {
  categories: FactCategory[];
  items: Fact[];
  resources: FactResource[];
  warnings: string[];
}

type Empty = Record<string, never>;

/** Each call's request and response. */
interface Rpcs {
  IngestEvent: [{ event: Event | null }, { eventId: string; created: boolean }];
  GetTocRoot: [Empty, { nodes: TocNode[] }];
  GetNode: [{ nodeId: string }, { node?: TocNode | undefined }];
  BrowseToc: [{ parentId: string; limit: number; continuationToken?: string | undefined }, TocPage];
  GetEvents: [{ fromTimestampMs: number; toTimestampMs: number; limit: number } & EventFilter, EventPage];
  ExpandGrip: [
    { gripId: string; eventsBefore?: number | undefined; eventsAfter?: number | undefined },
    Expansion,
  ];
  GetSchedulerStatus: [Empty, SchedulerStatus];
  PauseJob: [{ jobName: string }, JobChange];
  ResumeJob: [{ jobName: string }, JobChange];
  IngestEvents: [{ events: Event[] }, { createdCount: number }];
  SearchEvents: [{ query: string; limit: number }, { hits: SearchHit[] }];
  ForgetEvents: [Forgetting, { forgottenCount: number }];
  RunJob: [{ jobName: string }, { job: JobStatus }];
  UpdateToc: [Empty, Empty];
  RebuildToc: [{ fromTimestampMs: number; dryRun: boolean }, { eventCount: number; segmentCount: number }];
  GetInfo: [Empty, Info];
  GetStats: [Empty, Stats];
  Compact: [{ table?: string | undefined }, { bytesBefore: number; bytesAfter: number }];
  Memorize: [MemorizeFile, Learned];
  Recall: [OfUser & { query: string; limit: number }, Recollection];
  ListCategories: [OfUser, { categories: FactCategory[] }];
  ListFacts: [OfUser & { category?: string | undefined; after?: string | undefined }, { items: Fact[] }];
  ForgetFacts: [
    OfUser & { factId?: string | undefined; resourceUrl?: string | undefined },
    { forgottenCount: number },
  ];
}

export type RpcName = keyof Rpcs;
export type RpcRequest<Name extends RpcName> = Rpcs[Name][0];
export type RpcResponse<Name extends RpcName> = Rpcs[Name][1];

/** What carries a client's calls: a connection, or the service itself in this process. */
export interface RpcTransport {
  call<Name extends RpcName>(name: Name, request: RpcRequest<Name>): Promise<RpcResponse<Name>>;
  close(): void;
}

export type RpcHandlers = {
  readonly [Name in RpcName]: (request: RpcRequest<Name>) => Eventually<RpcResponse<Name>>;
};
