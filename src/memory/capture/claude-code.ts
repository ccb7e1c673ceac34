/** Code shared by Claude Code's hooks and transcripts. Their JSON varies by release, so every field is checked. */
import { usualRole } from '../api/events.js';
import { type Event, EventType } from '../api/messages.js';
import { clip } from '../text/clip.js';

/** The lengths, in characters, to which text captured from an agent is truncated. */
const MAX_CAPTURED_MESSAGE = 1024 * 1024;
const MAX_CAPTURED_OUTPUT = 256 * 1024;
const MAX_CAPTURED_INPUT = 2000;

export type Json = Record<string, unknown>;

export const objectIn = (value: unknown): Json | undefined =>
  typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Json) : undefined;

export const textIn = (value: unknown): string | undefined =>
  typeof value === 'string' && value !== '' ? value : undefined;

/** The fields that hold the output of the built-in tools, and of a block of content. */
const OUTPUT_FIELDS = ['stdout', 'stderr', 'output', 'result', 'text', 'content', 'file'];
/** The fields that say in a line what a tool was asked to do. */
const INPUT_FIELDS = ['command', 'file_path', 'notebook_path', 'pattern', 'url', 'query', 'description'];

/** Drops the fields in which an edit's result repeats the whole file and the change. */
const withoutCopies = (key: string, value: unknown): unknown =>
  key === 'originalFile' || key === 'structuredPatch' ? undefined : value;

/** A tool's output or a message's content as text. A value of an unknown shape is returned as JSON. */
export function readable(value: unknown, depth = 0): string {
  if (value == null) return '';
  if (typeof value === 'string') return value;
  const object = objectIn(value);
  if (object?.type === 'image' || object?.type === 'document' || object?.type === 'pdf')
    return `[${object.type}]`;
  const fields = OUTPUT_FIELDS.map((field) => object?.[field]).filter((part) => part != null);
  const parts: unknown[] = Array.isArray(value) ? value : fields;
  if (depth > 4 || (parts.length === 0 && !Array.isArray(value))) return JSON.stringify(value, withoutCopies);
  return parts
    .map((part) => readable(part, depth + 1))
    .filter(Boolean)
    .join('\n');
}

export function toolMetadata(name: unknown, input: unknown): Json {
  const fields = objectIn(input) ?? {};
  const gist = INPUT_FIELDS.map((field) => textIn(fields[field])).find(Boolean);
  const path = fields.file_path ?? fields.notebook_path;
  return { tool_name: name, tool_input: gist ?? JSON.stringify(input), file_path: path };
}

/** The event ID of a tool call. Hooks and transcripts derive the same ID, so the result is stored only once. */
export function toolEventId(toolUseId: unknown, sessionId: string): string | undefined {
  const id = textIn(toolUseId);
  // Anthropic's IDs are unique. Another provider's may be a count that starts again in each session.
  return id && (/^toolu_\w{20}/.test(id) ? id : `${sessionId}-${id}`);
}

/** Builds an event that is truncated to the limits, and keeps only the metadata values that are text. */
export function captured(
  head: Pick<Event, 'eventId' | 'sessionId' | 'timestampMs'>,
  eventType: EventType,
  text: string,
  metadata: Json,
): Event {
  const entries = Object.entries(metadata).flatMap(([key, value]) =>
    typeof value === 'string' && value !== ''
      ? [[key, clip(value, MAX_CAPTURED_INPUT).toWellFormed()] as const]
      : [],
  );
  const length = eventType === EventType.ToolResult ? MAX_CAPTURED_OUTPUT : MAX_CAPTURED_MESSAGE;
  if (text.length > length) entries.push(['cut_from', String(text.length)]);
  return {
    ...head,
    eventType,
    role: usualRole(eventType),
    text: clip(text, length).toWellFormed(),
    metadata: Object.fromEntries(entries),
  };
}
