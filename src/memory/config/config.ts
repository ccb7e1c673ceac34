/** The memory daemon's settings. A flag overrides its variable, which overrides the file. */
import { resolve } from 'node:path';
import { Cron } from 'croner';
import { MAX_TIMER_MS } from '../../base/clock.js';
import { badRequest, orUndefined } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { parseDuration, parsePort, parseSwitch } from '../../base/units.js';
import { expandPath } from '../../platform/state-folder.js';
import { DEFAULT_PORT } from '../api/address.js';
import type { KnowledgeBaseOptions } from '../knowledge/api/types.js';
import { LOG_LEVELS, type LogLevel } from '../shared/log.js';
import { type ModelOptions, parseBaseUrl } from '../shared/model-client.js';
import type { MemoryPaths } from '../shared/paths.js';
import type { ConfigFile } from './config-file.js';
import { JOB_NAMES, type JobName, SCHEDULES } from './schedules.js';

export interface Config {
  readonly dbPath: string;
  readonly port: number;
  readonly logLevel: LogLevel;
  /** Undefined is UTC. */
  readonly timezone: string | undefined;
  readonly maskSecrets: boolean;
  readonly model: ModelOptions | undefined;
  readonly knowledge: Pick<KnowledgeBaseOptions, 'llm' | 'categories'> & { readonly user: string };
  readonly schedules: Record<JobName, string>;
}

export type ConfigFlags = Partial<Pick<Config, 'dbPath' | 'port' | 'logLevel'>>;

export function resolveConfig(file: ConfigFile, flags: ConfigFlags, home: MemoryPaths): Config {
  const dbPath = file.get('db_path', parsePath);
  const port = file.get('grpc_port', parsePort);
  const logLevel = file.get('log_level', parseLogLevel);
  const scheduleOf = (name: JobName): string =>
    file.get(`scheduler.${name}`, parseSchedule) ?? SCHEDULES[name];
  const schedules = JOB_NAMES.map((name) => [name, scheduleOf(name)]);
  const model = modelIn(file);
  return {
    dbPath: flags.dbPath ?? dbPath ?? home.database,
    port: flags.port ?? port ?? DEFAULT_PORT,
    logLevel: flags.logLevel ?? logLevel ?? 'info',
    timezone: file.get('timezone', parseTimezone),
    maskSecrets: file.get('mask_secrets', parseSwitch) ?? true,
    model,
    knowledge: knowledgeIn(file, model),
    schedules: Object.fromEntries(schedules) as Config['schedules'],
  };
}

/** The summarizer's model. It has no default endpoint, and reads no API key that the user did not name. */
function modelIn(file: ConfigFile): ModelOptions | undefined {
  const baseUrl = file.get('summarizer.api_base_url', parseBaseUrl);
  if (baseUrl === undefined) return undefined;
  const chatModel = file.get('summarizer.model', String);
  if (chatModel === undefined)
    throw badRequest(
      `${file.path}: [summarizer] has an api_base_url and no model. Add one: model = "llama3.2"`,
    );
  const key = file.get('summarizer.api_key', String);
  const keyVariable = file.get('summarizer.api_key_env', String);
  const apiKey = key ?? (keyVariable && process.env[keyVariable]?.trim());
  return { baseUrl, chatModel, apiKey, timeoutMs: file.get('summarizer.timeout', parseTimeout) };
}

/** It uses the endpoint and model of `[summarizer]`. A category's description decides which facts go into it. */
function knowledgeIn(file: ConfigFile, model: ModelOptions | undefined): Config['knowledge'] {
  const embeddingModel = file.get('knowledge.embedding_model', String);
  const visionModel = file.get('knowledge.vision_model', String);
  if (!model && (embeddingModel ?? visionModel))
    throw badRequest(
      `${file.path}: [knowledge] names a model, whose endpoint is missing. Add api_base_url and model under [summarizer].`,
    );
  const categories = file
    .namesUnder('knowledge.categories')
    .map((name) => ({ name, description: file.get(`knowledge.categories.${name}`, String) }));
  return {
    user: file.get('knowledge.user', String) ?? 'default',
    llm: model && { ...model, embeddingModel, visionModel },
    categories: categories.length > 0 ? categories : undefined,
  };
}

export function parsePath(text: string, folder = '.'): string {
  if (text === '') throw badRequest('The path is empty. Name a folder.');
  return /^~(\/|$)/.test(text) ? expandPath(text) : resolve(folder, text);
}

export function parseLogLevel(text: string): LogLevel {
  const level = LOG_LEVELS.find((name) => name === text.trim().toLowerCase().replace('warning', 'warn'));
  if (level) return level;
  throw badRequest(`${quote(text)} is not a log level. Use one of ${LOG_LEVELS.join(', ')}.`);
}

/** A zone's name as ICU spells it, so that two spellings are one zone. */
function parseTimezone(text: string): string {
  try {
    return new Intl.DateTimeFormat('en-US', /^local$/i.test(text) ? {} : { timeZone: text }).resolvedOptions()
      .timeZone;
  } catch {
    throw badRequest(`${quote(text)} is not a time zone. Write it like Europe/Paris, UTC or local.`);
  }
}

function parseSchedule(text: string): string {
  const fields = text.split(/\s+/);
  const hasSixFields = fields.length === 6 && !text.includes(':');
  if (hasSixFields && orUndefined(() => new Cron(text).nextRun())) return fields.join(' ');
  throw badRequest(
    `${quote(text)} is not a schedule. It has six fields, from seconds to weekdays: "0 */15 * * * *".`,
  );
}

function parseTimeout(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw badRequest('No model answers in no time. Give it some, such as 2m.');
  return Math.min(ms, MAX_TIMER_MS);
}
