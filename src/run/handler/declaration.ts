/** What a service says about itself: its options, their defaults and their bounds. */
import { badRequest } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { GiB, HOUR } from '../../base/units.js';
import {
  MAX_WORKERS_PER_SERVICE,
  MIN_WORKER_MEMORY_BYTES,
  parseServiceName,
  type ServiceSpec,
} from '../../protocol/services.js';
import type { Context } from './context.js';
import { checkOptions, count, expected, isRecord, seconds, size, text } from './options.js';

export const MAX_STICKY_FIELDS = 16;
export const MAX_CONCURRENCY = 4096;
export const MAX_QUEUE_LIMIT = 16_384;
export const MAX_HANDLER_TIMEOUT_MS = 24 * HOUR;
const MAX_IDLE_MS = 24 * HOUR;
export const MAX_ATTEMPTS = 100;

export interface ServiceOptions {
  /** Letters, digits and inner dashes. */
  name: string;
  /** The most RAM that one worker may hold, in bytes or as a size. Default: `'1Gi'`. */
  memory?: string | number | undefined;
  /** The most that the service's cache may take of each machine's disk. Default: `'10Gi'`. */
  disk?: string | number | undefined;
  /** With 0, the first request starts a worker. Default: 1. */
  minWorkers?: number | undefined;
  /** Default: `minWorkers`, and at least 1. */
  maxWorkers?: number | undefined;
  /** How many requests one worker runs at once. Default: 16. */
  concurrency?: number | undefined;
  /** How long one request may run. Default: 300. */
  timeoutSeconds?: number | undefined;
  /** Variables for the workers. Give a secret with `memrun deploy --env NAME` instead. */
  env?: Readonly<Record<string, string | number | boolean>> | undefined;
  /** How many requests may wait for one worker before callers get `OVERLOADED`. Default: 1024. */
  queueLimit?: number | undefined;
  /** How long a worker above `minWorkers` must have been unneeded before it is stopped. Default: 30. */
  idleSeconds?: number | undefined;
  /** How many times a submitted request is tried. Default: 5. */
  maxAttempts?: number | undefined;
  /** An `s3://bucket/prefix` for `ctx.uploadResult`, which otherwise writes to the pool. */
  results?: string | undefined;
}

export interface HandlerOptions {
  /** The payload's fields that pick the worker: `'user_id:dataset_id'`, or a list of names. */
  stickyKey?: string | readonly string[] | undefined;
}

export interface Declaration {
  readonly spec: ServiceSpec;
  readonly env: Record<string, string>;
  /** The S3 prefix for uploaded results. It ends with a slash. */
  readonly resultsUrl: string | undefined;
}

const SERVICE_OPTIONS = {
  name: (value: unknown) => parseServiceName(text(value)),
  memory: size(MIN_WORKER_MEMORY_BYTES),
  disk: size(1),
  minWorkers: count(0, MAX_WORKERS_PER_SERVICE),
  maxWorkers: count(1, MAX_WORKERS_PER_SERVICE),
  concurrency: count(1, MAX_CONCURRENCY),
  timeoutSeconds: seconds(1, MAX_HANDLER_TIMEOUT_MS),
  env: variables,
  queueLimit: count(0, MAX_QUEUE_LIMIT),
  idleSeconds: seconds(0, MAX_IDLE_MS),
  maxAttempts: count(1, MAX_ATTEMPTS),
  results: s3Prefix,
} satisfies Record<keyof ServiceOptions, unknown>;

export function declare(options: ServiceOptions): Declaration {
  const given = checkOptions('MemoryService', options, SERVICE_OPTIONS);
  const { name, minWorkers = 1, maxWorkers = Math.max(minWorkers, 1) } = given;
  if (name === undefined)
    throw badRequest("MemoryService needs a name: new MemoryService({ name: 'reports' }).");
  if (minWorkers > maxWorkers) {
    throw badRequest(
      `MemoryService: minWorkers (${minWorkers}) is more than maxWorkers (${maxWorkers}). Raise maxWorkers, or leave it out.`,
    );
  }
  const spec: ServiceSpec = {
    name,
    memoryBytes: given.memory ?? 1 * GiB,
    diskBytes: given.disk ?? 10 * GiB,
    minWorkers,
    maxWorkers,
    concurrency: given.concurrency ?? 16,
    queueLimit: given.queueLimit ?? 1024,
    timeoutMs: given.timeoutSeconds ?? 300_000,
    idleMs: given.idleSeconds ?? 30_000,
    maxAttempts: given.maxAttempts ?? 5,
    stickyKey: [],
  };
  return { spec, env: given.env ?? {}, resultsUrl: given.results };
}

export function stickyFieldsOf(options: unknown): string[] {
  return checkOptions('handler', options, { stickyKey: fieldNames }).stickyKey ?? [];
}

function fieldNames(value: unknown): string[] {
  const fields: unknown = typeof value === 'string' ? value.split(':').map((field) => field.trim()) : value;
  const isName = (field: unknown): field is string => typeof field === 'string' && field !== '';
  if (Array.isArray(fields) && fields.length <= MAX_STICKY_FIELDS && fields.every(isName)) return [...fields];
  throw expected(`up to ${MAX_STICKY_FIELDS} field names, such as 'user_id:dataset_id'`, value);
}

function variables(value: unknown): Record<string, string> {
  if (!isRecord(value)) throw expected("an object such as { MODEL: 'v3' }", value);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, variable(name, item)]));
}

function variable(name: string, value: unknown): string {
  if (!/^[A-Za-z_]\w*$/.test(name)) {
    throw badRequest(`${quote(name)} is not a variable's name. Use letters, digits and underscores.`);
  }
  if (value === undefined) {
    throw badRequest(
      `${name} is undefined. This file runs with a worker's environment, not your shell's: take ${name} out of \`env\`, and deploy with \`--env ${printable(name)}\`.`,
    );
  }
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (typeof value === 'string' && !value.includes('\0')) return value;
  throw badRequest(`${name} must be text with no NUL in it. For an object, use JSON.stringify.`);
}

function s3Prefix(value: unknown): string {
  if (typeof value === 'string' && /^s3:\/\/[^/\s]+(\/|$)/.test(value)) return value.replace(/\/?$/, '/');
  throw expected("a URL such as 's3://bucket/prefix'", value);
}

export type InitHandler = (ctx: Context) => unknown;

/** Returns bytes, or any JSON value. */
export type Handler<Payload = Record<string, unknown>, Result = unknown> = (
  ctx: Context,
  payload: Payload,
) => Result | Promise<Result>;

export interface HandlerDefinition extends Declaration {
  init?: InitHandler;
  handler?: Handler<unknown>;
}
