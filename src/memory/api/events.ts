import { createHash } from 'node:crypto';
import { encodeTime, monotonicFactory } from 'ulid';
import { badRequest, tooLarge } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';
import { MAX_EVENT_BYTES, MAX_EVENT_ID_BYTES, MAX_TIMESTAMP_MS } from './limits.js';
import { type Event, EventRole, EventType } from './messages.js';

/** An upper bound on the tags, lengths and numbers in an encoded event, or in one entry of its metadata. */
const FRAMING_BYTES = 40;

const USUAL_ROLES: Partial<Record<EventType, EventRole>> = {
  [EventType.UserMessage]: EventRole.User,
  [EventType.AssistantMessage]: EventRole.Assistant,
  [EventType.AssistantStop]: EventRole.Assistant,
  [EventType.ToolResult]: EventRole.Tool,
};

export function usualRole(eventType: EventType): EventRole {
  return USUAL_ROLES[eventType] ?? EventRole.System;
}

/** A new ULID, greater than those that this process made before. */
export const newEventId: () => string = monotonicFactory();

/** An ID in the form of a ULID that is the same for the same time and parts. */
export function derivedId(timestampMs: number, ...parts: string[]): string {
  const hash = createHash('sha256').update(JSON.stringify(parts)).digest();
  return (
    encodeTime(timestampMs, 10) + encodeTime(hash.readUIntBE(0, 5), 8) + encodeTime(hash.readUIntBE(5, 5), 8)
  );
}

/** An upper bound on the event's size when it is encoded in a message. */
export function sizeOf({ eventId, sessionId, text, metadata }: Event): number {
  let bytes =
    FRAMING_BYTES + Buffer.byteLength(eventId) + Buffer.byteLength(sessionId) + Buffer.byteLength(text);
  for (const [key, value] of Object.entries(metadata))
    bytes += FRAMING_BYTES + Buffer.byteLength(key) + Buffer.byteLength(value);
  return bytes;
}

/** Throws if the event cannot be stored. An event with no type or role is treated as a user's message. */
export function checkEvent(event: Event | null): Event {
  if (!event) throw badRequest('event is missing. Put the event in the field of that name.');
  checkId('event_id', event.eventId);
  checkId('session_id', event.sessionId);
  const { timestampMs, eventType, role } = event;
  if (!Number.isInteger(timestampMs) || timestampMs < 0 || timestampMs > MAX_TIMESTAMP_MS)
    throw badRequest(`timestamp_ms is ${timestampMs}, which is out of range. Give milliseconds since 1970.`);
  if (!Object.values(EventType).includes(eventType))
    throw badRequest(`event_type is ${eventType}. The types are 1 to ${EventType.SessionEnd}.`);
  if (!Object.values(EventRole).includes(role))
    throw badRequest(`role is ${role}. The roles are 1 to ${EventRole.Tool}.`);
  if (sizeOf(event) > MAX_EVENT_BYTES) {
    const sizes = `${formatSize(sizeOf(event))}, and the most is ${formatSize(MAX_EVENT_BYTES)}`;
    throw tooLarge(`The event takes ${sizes}. Split its text over several.`);
  }
  return { ...event, eventType: eventType || EventType.UserMessage, role: role || EventRole.User };
}

function checkId(field: string, id: string): void {
  if (id === '') throw badRequest(`${field} is empty. Any other text will do.`);
  if (Buffer.byteLength(id) > MAX_EVENT_ID_BYTES)
    throw badRequest(`${field} is longer than ${MAX_EVENT_ID_BYTES} bytes. Use a shorter one, or its hash.`);
}
