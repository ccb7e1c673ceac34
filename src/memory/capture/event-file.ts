/** Files of events, a JSON object a line: what `export` writes, and Claude Code's transcripts. */
import { messageOf } from '../../base/errors.js';
import { normalizeKey } from '../../base/text.js';
import { checkEvent } from '../api/events.js';
import { type Event, EventRole, EventType } from '../api/messages.js';
import { type Json, objectIn } from './claude-code.js';
import { linesOf } from './lines.js';
import { TranscriptReader } from './transcript.js';

/** Each line says its version, so that exports can be filtered and joined with any tool. */
const VERSION = 1;

export function exportLine(event: Event): string {
  const { eventId, sessionId, timestampMs, eventType, role, text, metadata } = event;
  const line = { version: VERSION, eventId, sessionId, timestampMs, eventType, role, text, metadata };
  return JSON.stringify(line);
}

export async function* eventsIn(
  chunks: AsyncIterable<Uint8Array>,
  onBadLine: (number: number, cause: string) => void,
): AsyncGenerator<Event> {
  const transcript = new TranscriptReader();
  let number = 0;
  for await (const line of linesOf(chunks)) {
    number++;
    let events: Event[] = [];
    try {
      if (line instanceof Error) throw line;
      if (line.trim() !== '') events = parseLine(line, transcript).map(checkEvent);
    } catch (error) {
      onBadLine(number, causeOf(error, line));
    }
    yield* events;
  }
}

function causeOf(error: unknown, line: string | Error): string {
  if (typeof line === 'string' && /^(?:\[\s*(?:\{|$)|\{\s*$)/.test(line))
    return "it begins a JSON array or an object of several lines. Write an event a line, as `jq -c '.[]'` does for an array";
  return error instanceof SyntaxError ? 'it is not JSON' : messageOf(error);
}

function parseLine(line: string, transcript: TranscriptReader): Event[] {
  const json = objectIn(JSON.parse(line.trim())) ?? {};
  const fields = Object.fromEntries(Object.entries(json).map(([key, value]) => [normalizeKey(key), value]));
  if ('eventid' in fields) return [parseEvent(fields)];
  if (typeof json.type === 'string') return transcript.read(json);
  throw new Error('it is neither an event, which has an eventId, nor a line of a Claude Code transcript');
}

/** It also takes protobuf's JSON, as grpcurl prints it: with names for enums, and times in quotes. */
function parseEvent(fields: Json): Event {
  if (Number(fields.version ?? VERSION) !== VERSION)
    throw new Error('it was exported by a later MemCloud; upgrade this one');
  const metadata = objectIn(fields.metadata ?? {});
  if (!metadata) throw new Error('metadata is not an object');
  const timestamp = textOf('timestampMs', fields.timestampms).trim();
  if (!/^\d+$/.test(timestamp)) throw new Error('timestampMs is not a number of milliseconds since 1970');
  return {
    eventId: textOf('eventId', fields.eventid),
    sessionId: textOf('sessionId', fields.sessionid),
    timestampMs: Number(timestamp),
    eventType: enumOf('eventType', EventType, fields.eventtype),
    role: enumOf('role', EventRole, fields.role),
    text: textOf('text', fields.text),
    metadata: Object.fromEntries(
      Object.entries(metadata).map(([key, value]) => [key.toWellFormed(), textOf('metadata', value)]),
    ),
  };
}

function textOf(name: string, value: unknown): string {
  if (value == null) return '';
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
    return String(value).toWellFormed();
  throw new Error(`${name} holds something other than text`);
}

function enumOf<T extends number>(name: string, values: Record<string, T>, given: unknown): T {
  const text = normalizeKey(textOf(name, given)).replace(/^event(type|role)/, '') || '0';
  const found = Object.entries(values).find(([key, value]) =>
    [normalizeKey(key), String(value)].includes(text),
  );
  if (!found)
    throw new Error(`${name} is none of ${Object.keys(values).slice(1).join(', ')}, nor the number of one`);
  return found[1];
}
