/**
 * The command table. Every dialect parses requests with it, the SDK takes its types from it, and the daemon
 * must supply a handler for each row.
 */
import { badRequest, type MemCloudError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { MiB } from '../base/units.js';
import * as is from './fields.js';
import { type Field, optional } from './fields.js';
import { MAX_MEMBERS, MAX_TOUCHED_KEYS, MAX_WINDOW_SLOTS } from './limits.js';
import type { Replies, ReplyName } from './replies.js';
import { MAX_WORKERS_PER_SERVICE } from './services.js';

const MAX_READ_BYTES = 1 * MiB;
const MAX_BROWSED_KEYS = 1000;

/**
 * How a command is ordered among the commands of its connection.
 * - read: waits for earlier writes to the same key or ID
 * - write: waits for earlier reads and writes of the same key or ID
 * - barrier: waits for all earlier commands, and all later ones wait for it
 * - free: starts in order, and waits for nothing
 * - long: like free, but it may take minutes, so no request with a `rid` waits for it
 */
export type Order = 'read' | 'write' | 'barrier' | 'free' | 'long';

type Fields = Record<string, Field<unknown, unknown>>;

export interface Command<F extends Fields = Fields, R extends ReplyName = ReplyName> {
  readonly order: Order;
  readonly fields: F;
  readonly replies: readonly R[];
}

function command<F extends Fields, R extends ReplyName>(
  order: Order,
  fields: F,
  ...replies: R[]
): Command<F, R> {
  return { order, fields, replies };
}

const placement = { target: optional(is.text), durability: optional(is.durability) };
const writing = {
  ...placement,
  ttl_ms: optional(is.lifetimeMs),
  replicas: optional(is.integer(1, MAX_MEMBERS)),
};
const reading = { open_large: optional(is.flag) };
const keyOrId = { key: optional(is.key), id: optional(is.id) };
const leaving = { no_drain: optional(is.flag) };
const offer = { quota: optional(is.size) };

const [pattern, cursor] = [optional(is.text), optional(is.count)];
const service = { service: is.serviceName };
const workers = optional(is.integer(0, MAX_WORKERS_PER_SERVICE));

export const COMMANDS = {
  Set: command('write', { key: is.key, data: is.bytes, ...writing }, 'Stored'),
  Store: command('free', { data: is.bytes, ...writing }, 'Stored'),
  StoreRemote: command('free', { data: is.bytes, ...writing }, 'Stored'),
  Get: command('read', { key: is.key, ...reading, watch: optional(is.flag) }, 'Loaded', 'Opened'),
  Load: command('read', { id: is.id, ...reading }, 'Loaded', 'Opened'),
  Has: command('read', { key: is.key }, 'Found'),
  Inspect: command('read', keyOrId, 'Inspection'),
  Delete: command('write', keyOrId, 'Found'),
  Free: command('write', { id: is.id }, 'Success'),
  ListKeys: command('barrier', { pattern }, 'List'),
  ScanKeys: command('barrier', { pattern, cursor }, 'KeyPage'),
  BrowseKeys: command(
    'barrier',
    { pattern, limit: optional(is.integer(1, MAX_BROWSED_KEYS)), cursor },
    'KeyListing',
  ),
  Flush: command('barrier', { target: optional(is.text), all: optional(is.flag) }, 'FlushSuccess'),

  /** It may have to wait for a silent member, and no other command should wait with it. */
  NearCacheLease: command('long', {}, 'NearCacheLeased'),
  Touch: command('free', { keys: is.list(is.key, MAX_TOUCHED_KEYS) }, 'Success'),

  StreamStart: command(
    'free',
    { size_hint: optional(is.size), key: optional(is.key), spare: optional(is.flag), ...writing },
    'StreamStarted',
  ),
  StreamChunk: command('free', { stream_id: is.count, chunk_seq: is.count, data: is.bytes }, 'Success'),
  StreamFinish: command('write', { stream_id: is.count, ...placement }, 'Stored'),
  StreamAbort: command('free', { stream_id: is.count }, 'Success'),
  ReadChunk: command(
    'free',
    { read_id: is.count, offset: is.count, length: is.integer(0, MAX_READ_BYTES) },
    'Loaded',
  ),
  ReadClose: command('free', { read_id: is.count }, 'Success'),

  ListPeers: command('free', {}, 'PeerList'),
  Connect: command('free', { addr: is.text, ...offer }, 'ConnectionStatus'),
  PollConnection: command('free', { addr: is.text }, 'ConnectionStatus'),
  CancelConnection: command('free', { addr: is.text }, 'Success'),
  Invite: command(
    'free',
    { uses: optional(is.integer(1, MAX_MEMBERS)), ttl_ms: optional(is.lifetimeMs) },
    'Invitation',
  ),
  Join: command('free', { token: is.text, ...offer }, 'ConnectionStatus'),
  Leave: command('barrier', leaving, 'Success'),
  Disconnect: command('barrier', { peer_id: is.text }, 'Success'),
  UpdatePeerQuota: command('barrier', { peer_id: is.text, quota: is.size }, 'Success'),
  TrustList: command('free', {}, 'TrustedList'),
  TrustRemove: command('barrier', { key_or_name: is.text, ...leaving }, 'Success'),
  ConsentList: command('free', {}, 'ConsentList'),
  ConsentApprove: command('free', { session_id: is.text, trust_always: optional(is.flag) }, 'Success'),
  ConsentDeny: command('free', { session_id: is.text }, 'Success'),

  /** `data` is the bundled module. `name` and the fields after it override the module's declaration. */
  Deploy: command(
    'long',
    {
      data: is.bytes,
      dependencies: optional(is.textMap),
      /** The service to record a failure against, if the module fails before it declares its name. */
      likely_name: optional(is.serviceName),
      name: optional(is.serviceName),
      memory: optional(is.size),
      disk: optional(is.size),
      workers,
      env: optional(is.textMap),
      local: optional(is.flag),
    },
    'Service',
  ),
  /** Records a deploy that failed before there was a module to send. */
  DeployFailed: command('free', { ...service, error: is.text }, 'Service'),
  Rollback: command('long', service, 'Service'),
  /** With no `workers`, the service goes back to its declared range. */
  Scale: command('long', { ...service, workers }, 'Service'),
  DeleteService: command('long', service, 'Success'),
  DeleteWorker: command('long', { ...service, worker_id: is.text }, 'Success'),
  ListServices: command('free', {}, 'Services'),
  ServiceStatus: command('free', service, 'Service'),
  QueueStatus: command('free', service, 'Queue'),
  /** Returns the last `lines` lines or, given an earlier reply's `cursor`, the lines logged since. */
  ServiceLogs: command(
    'free',
    { ...service, lines: optional(is.count), cursor: optional(is.text) },
    'LogPage',
  ),
  /** For Invoke and Submit, `data` is the payload as JSON text. */
  Invoke: command('long', { ...service, data: is.bytes }, 'Invoked'),
  Submit: command('free', { ...service, data: is.bytes }, 'Submitted'),
  RequestResult: command('long', { request_id: is.text, wait: optional(is.flag) }, 'Outcome'),

  /** With `parent_id`, the new pager starts out sharing that pager's pages, as after a fork. */
  PagerOpen: command(
    'free',
    {
      replicas: writing.replicas,
      parent_id: optional(is.count),
      slots: optional(is.integer(1, MAX_WINDOW_SLOTS)),
    },
    'PagerOpened',
  ),
  PagerReport: command(
    'free',
    { pid: is.count, program: is.text, regions: is.count, mapped_bytes: is.count, resident_bytes: is.count },
    'Success',
  ),
  /** With `slot`, the page is in that slot of the shared window, and not in `data`. */
  PageOut: command('long', { page: is.count, data: optional(is.bytes), slot: optional(is.count) }, 'Success'),
  PageIn: command('free', { page: is.count, slot: optional(is.count) }, 'Loaded', 'Success'),
  PageFree: command('free', { page: is.count }, 'Success'),

  Auth: command('free', { token: is.text }, 'Success'),
  Stat: command('barrier', {}, 'Status'),
  Stats: command('free', {}, 'Stats'),
  NodeInfo: command('free', {}, 'NodeInfo'),
  Overview: command('free', {}, 'Overview'),
  /** Starts the HTTP API if it is not running. */
  OpenHttp: command('free', {}, 'HttpOpened'),
  Holdings: command('free', { peer_id: optional(is.text) }, 'Holdings'),
  Diagnose: command('free', {}, 'Diagnosis'),
  Drain: command('free', { peer_id: optional(is.text) }, 'Draining'),
  Shutdown: command('barrier', leaving, 'Success'),
};

type CommandTable = typeof COMMANDS;
export type CommandName = keyof CommandTable;

type SentBy<F> = F extends Field<infer Sent, unknown> ? Sent : never;
type OptionalNames<F> = { [Name in keyof F]: undefined extends SentBy<F[Name]> ? Name : never }[keyof F];
type Sent<F> = { [Name in Exclude<keyof F, OptionalNames<F>>]: SentBy<F[Name]> } & {
  [Name in OptionalNames<F>]?: SentBy<F[Name]>;
};
type Parsed<F extends Fields> = { [Name in keyof F]: ReturnType<F[Name]> };

/** A command as a client sends it. */
export type RequestOf<C extends CommandName> = { cmd: C } & Sent<CommandTable[C]['fields']>;
/** A command's fields as its handler gets them. */
export type ArgumentsOf<C extends CommandName> = Parsed<CommandTable[C]['fields']>;
export type ReplyOf<C extends CommandName> = Replies[CommandTable[C]['replies'][number]];

export interface Request {
  readonly name: CommandName;
  readonly order: Order;
  readonly args: Record<string, unknown>;
}

const ROWS = new Map(
  Object.entries<Command>(COMMANDS).map(([name, { order, fields }]) => [
    name,
    { name: name as CommandName, order, fields: Object.entries(fields) },
  ]),
);

/** Checks a decoded message against the table. Fields that the table does not know are ignored. */
export function parseRequest(message: Record<string, unknown>): Request {
  const row = typeof message.cmd === 'string' ? ROWS.get(message.cmd) : undefined;
  if (!row) throw unknownCommand(message.cmd);
  const args: Record<string, unknown> = {};
  for (const [name, field] of row.fields) args[name] = field(message[name], name);
  return { name: row.name, order: row.order, args };
}

function unknownCommand(name: unknown): MemCloudError {
  if (typeof name !== 'string') return badRequest('A request needs a "cmd", such as "Get" or "Set".');
  const meant = [...ROWS.keys()].find((known) => known.toLowerCase() === name.toLowerCase());
  return badRequest(
    `There is no command ${quote(name)}. ${meant ? `Write it as "${meant}".` : 'See docs/internals/protocol.md.'}`,
  );
}
