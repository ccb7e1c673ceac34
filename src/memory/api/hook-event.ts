import { badRequest } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { newEventId, usualRole } from './events.js';
import { type Event, EventType } from './messages.js';

const EVENT_TYPES = {
  SessionStart: EventType.SessionStart,
  UserPromptSubmit: EventType.UserMessage,
  AssistantResponse: EventType.AssistantMessage,
  ToolUse: EventType.ToolResult,
  ToolResult: EventType.ToolResult,
  Stop: EventType.SessionEnd,
  SubagentStart: EventType.SubagentStart,
  SubagentStop: EventType.SubagentStop,
};

export type HookEventType = keyof typeof EVENT_TYPES;
export const HookEventType = Object.fromEntries(Object.keys(EVENT_TYPES).map((name) => [name, name])) as {
  readonly [Name in HookEventType]: Name;
};

export interface HookFields {
  sessionId: string;
  eventType: HookEventType;
  content?: string | undefined;
  /** A date, or milliseconds since 1970. The default is the time of mapping. */
  timestamp?: Date | number | undefined;
  toolName?: string | undefined;
  metadata?: Record<string, string> | undefined;
}

/** Something that an agent's hook saw. A plain object with these fields does as well. */
export class HookEvent implements HookFields {
  timestamp: HookFields['timestamp'];
  toolName: HookFields['toolName'];
  metadata: HookFields['metadata'];

  constructor(
    public sessionId: string,
    public eventType: HookEventType,
    public content = '',
  ) {}

  withTimestamp(timestamp: Date | number): this {
    this.timestamp = timestamp;
    return this;
  }

  withToolName(toolName: string): this {
    this.toolName = toolName;
    return this;
  }

  withMetadata(metadata: Record<string, string>): this {
    this.metadata = metadata;
    return this;
  }
}

/** The event to ingest for a hook event, with a new ULID. */
export function mapHookEvent(hook: HookFields): Event {
  if (!Object.hasOwn(EVENT_TYPES, hook.eventType)) {
    const given: unknown = hook.eventType;
    throw badRequest(
      `eventType is ${quote(String(given))}. Use one of ${Object.keys(EVENT_TYPES).join(', ')}.`,
    );
  }
  const eventType = EVENT_TYPES[hook.eventType];
  return {
    eventId: newEventId(),
    sessionId: hook.sessionId,
    timestampMs: new Date(hook.timestamp ?? Date.now()).getTime(),
    eventType,
    role: usualRole(eventType),
    text: hook.content ?? '',
    metadata: { ...hook.metadata, ...(hook.toolName === undefined ? {} : { tool_name: hook.toolName }) },
  };
}
