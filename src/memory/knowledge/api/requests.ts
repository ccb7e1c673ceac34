/** Validates the arguments of callers, who may not use a type checker. An unknown field is an error. */
import * as z from 'zod';
import { MemCloudError } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import { KiB } from '../../../base/units.js';
import { MAX_QUERY_LENGTH, MAX_RESOURCE_BYTES, MAX_TIMESTAMP_MS } from '../../api/limits.js';
import { parseBaseUrl } from '../../shared/model-client.js';
import { AMBIGUOUS_DIGITS, parseTime } from '../../text/parse-time.js';
import { MAX_LABEL_LENGTH } from './scope.js';
import { MEMORY_TYPES, MODALITIES } from './types.js';

/** In characters: the text of one document or conversation, and one item's summary. */
export const MAX_RESOURCE_TEXT = 4 * 1024 * 1024;
export const MAX_SUMMARY_LENGTH = 8000;
/** The size of an item's `extra`, as JSON. */
const MAX_EXTRA_BYTES = 64 * KiB;
const MAX_CATEGORIES = 200;
export const MAX_RETRIEVED_ITEMS = 1000;

/** @param subject What the value is, or was given to. */
export function check<T>(schema: z.ZodType<T>, value: unknown, subject: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { issues } = result.error;
  // A field that is missing is most often there under a wrong name.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  const place = [subject, z.core.toDotPath(issue?.path ?? [])].filter(Boolean).join(', ');
  const message = printable(`${place}: ${issue?.message ?? ''}`).replace(/\.?$/, '.');
  throw new MemCloudError(issue?.code === 'too_big' ? 'TOO_LARGE' : 'BAD_REQUEST', message);
}

/** A parser that throws, as part of a schema. */
function by<In, Out>(parse: (value: In) => Out): (value: In, context: z.RefinementCtx) => Out {
  return (value, context) => {
    try {
      return parse(value);
    } catch (error) {
      context.addIssue((error as Error).message);
      return z.NEVER;
    }
  };
}

function millisecondsOf(time: unknown): number {
  if (typeof time === 'string' && AMBIGUOUS_DIGITS.test(time))
    throw new Error(
      `"${time.trim()}" could be several times. Write it like 2026-01-30, or give milliseconds as a number`,
    );
  const ms = typeof time === 'string' ? parseTime(time, 'UTC') : time instanceof Date ? time.getTime() : time;
  if (typeof ms === 'number' && Math.abs(ms) <= MAX_TIMESTAMP_MS) return Math.round(ms);
  throw new Error('It is not a time. Give a Date, ISO 8601 text, or milliseconds since 1970');
}

function asJson(value: Record<string, unknown>): Record<string, unknown> {
  const json = JSON.stringify(value);
  if (Buffer.byteLength(json) <= MAX_EXTRA_BYTES) return JSON.parse(json) as Record<string, unknown>;
  throw new Error(`It takes more than ${MAX_EXTRA_BYTES} bytes as JSON. Keep a reference here instead`);
}

const text = (most: number): z.ZodString =>
  z
    .string()
    .max(most)
    .overwrite((value) => value.toWellFormed());
const filled = (most: number): z.ZodString => text(most).trim().min(1, 'It is empty');
const label = filled(MAX_LABEL_LENGTH);
const time = z.unknown().transform(by(millisecondsOf));
const signal = z.instanceof(AbortSignal).optional();
const callback = z.custom((value) => typeof value === 'function', 'It must be a function');
const scope = z.unknown().optional();
const memoryType = z.enum(MEMORY_TYPES);
const config = z.record(z.string(), z.unknown());

export const OPTIONS = z.strictObject({
  path: z.string().min(1, 'It is empty. Name a file'),
  llm: z
    .strictObject({
      baseUrl: label.transform(by(parseBaseUrl)),
      apiKey: z.string().trim().optional(),
      chatModel: label.optional(),
      embeddingModel: label.optional(),
      visionModel: label.optional(),
      timeoutMs: z.int32().positive().optional(),
    })
    .refine(
      (llm) => llm.chatModel ?? llm.embeddingModel ?? llm.visionModel,
      'It names no model. Add chatModel, embeddingModel or visionModel',
    )
    .optional(),
  categories: z
    .array(
      z.strictObject({
        name: filled(100),
        description: text(MAX_LABEL_LENGTH).trim().optional(),
        keywords: z.array(label).optional(),
      }),
    )
    .max(MAX_CATEGORIES)
    .optional(),
  scopeFields: z.array(label).default([]),
});

export const MESSAGE = z.object({
  id: z.union([text(MAX_LABEL_LENGTH).min(1), z.number().transform(String)]).nullish(),
  speaker: text(MAX_LABEL_LENGTH).trim().nullish(),
  text: text(MAX_RESOURCE_TEXT),
  at: time.nullish(),
});
export type CheckedMessage = z.output<typeof MESSAGE>;

/** Accepts a document's format as its modality, because callers often give that. */
const modality = z.preprocess(
  (name) =>
    typeof name === 'string' ? name.toLowerCase().replace(/^(text|markdown|pdf)$/, 'document') : name,
  z.enum(MODALITIES),
);

export const MEMORIZE = z
  .strictObject({
    user: scope,
    messages: z.array(MESSAGE).optional(),
    text: text(MAX_RESOURCE_TEXT).optional(),
    bytes: z
      .instanceof(Uint8Array)
      .check(z.property('length', z.number().max(MAX_RESOURCE_BYTES)))
      .optional(),
    resourceUrl: text(MAX_LABEL_LENGTH).min(1, 'It is empty').optional(),
    charset: label.optional(),
    modality: modality.optional(),
    at: time.optional(),
    signal,
  })
  .refine(({ messages, text, bytes, resourceUrl }) => {
    const given = [messages, text, bytes].filter((content) => content !== undefined).length;
    return given === 1 || (given === 0 && resourceUrl !== undefined);
  }, 'Give one of messages, text, bytes and resourceUrl');

export const RETRIEVE = z.strictObject({
  where: scope,
  query: filled(MAX_QUERY_LENGTH),
  topK: z.int().min(1).max(MAX_RETRIEVED_ITEMS).default(10),
  signal,
});

const FIELDS = z.strictObject({
  summary: filled(MAX_SUMMARY_LENGTH),
  memoryType: memoryType.optional(),
  categories: z.array(label).optional(),
  happenedAt: time.nullish(),
  extra: config.transform(by(asJson)).optional(),
});

export const SCOPED = z.strictObject({ where: scope });
export const ONE_ITEM = SCOPED.extend({ id: label });
export const NEW_ITEM = FIELDS.extend({ user: scope });
export const ITEM_CHANGE = FIELDS.partial().extend(ONE_ITEM.shape);

/** An item on its way through `memorize`, which any step may have made or changed. */
export const DRAFT = z.object({
  ...FIELDS.shape,
  id: label.optional(),
  speaker: label.nullish(),
  passages: z.array(z.string()).optional(),
  repeats: label.optional(),
  supersedes: z.array(label).optional(),
  merges: label.optional(),
  supersededBy: label.optional(),
});

export const ITEM_FILTER = SCOPED.extend({
  category: label.optional(),
  memoryType: memoryType.optional(),
  includeSuperseded: z.boolean().default(false),
  after: label.optional(),
  limit: z.int().min(1).optional(),
});

/** The conditions of a deletion. One that is present but undefined is rejected, because it would widen the deletion. */
const CONDITIONS = {
  resourceId: label.exactOptional(),
  resourceUrl: text(MAX_LABEL_LENGTH).exactOptional(),
  resourceUrlPrefix: text(MAX_LABEL_LENGTH).min(1).exactOptional(),
  sourceIds: z.array(z.union([z.string(), z.number().transform(String)])).exactOptional(),
  before: time.exactOptional(),
};
export const SOURCE_FILTER = SCOPED.extend(CONDITIONS).refine(
  (filter) => Object.keys(CONDITIONS).some((name) => name in filter),
  `Say what to forget, with ${Object.keys(CONDITIONS).join(', ')}. clear() forgets everything`,
);

const keys = z.array(z.string()).optional();
const step = z.object({
  id: z.string().min(1),
  requires: keys,
  produces: keys,
  config: config.optional(),
  checkConfig: callback.optional(),
  run: callback,
});

export const PIPELINE = z.strictObject({ pipeline: z.enum(['memorize', 'retrieve']) });
export const TARGET = PIPELINE.extend({ targetStepId: z.string() });
export const NEW_STEP = TARGET.extend({ newStep: step });
export const NEW_CONFIG = TARGET.extend({ config });
export const HOOKS = PIPELINE.extend({
  before: callback.optional(),
  after: callback.optional(),
  error: callback.optional(),
});
