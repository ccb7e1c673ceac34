import { quote } from '../../base/text.js';
import { newEventId } from '../api/events.js';
import { type Event, EventType } from '../api/messages.js';
import { captured, type Json, readable, textIn, toolEventId, toolMetadata } from './claude-code.js';
import { FROM_HOOK } from './sources.js';
import { lastTurnOf } from './transcript.js';

interface HookContext {
  readonly event: (eventType: EventType, text: string, metadata?: Json, eventId?: string) => Event;
  readonly lastTurn: (transcriptPath: unknown) => Event[];
  readonly sessionId: string;
}

function toolResult(input: Json, { event, sessionId }: HookContext, text: string, metadata?: Json): Event[] {
  const tool = { ...toolMetadata(input.tool_name, input.tool_input), ...metadata };
  return [event(EventType.ToolResult, text, tool, toolEventId(input.tool_use_id, sessionId))];
}

/** By `hook_event_name`. A tool is recorded once it has run, so `PreToolUse` is not among them. */
const HOOKS: Record<string, (input: Json, context: HookContext) => Event[]> = {
  SessionStart: (input, { event }) => [
    event(EventType.SessionStart, '', { reason: input.source, model: input.model }),
  ],
  UserPromptSubmit: (input, { event }) => [event(EventType.UserMessage, readable(input.prompt))],
  PostToolUse: (input, context) => toolResult(input, context, readable(input.tool_response)),
  PostToolUseFailure: (input, context) =>
    toolResult(input, context, readable(input.error), { is_error: 'true' }),
  SubagentStart: (_, { event }) => [event(EventType.SubagentStart, '')],
  SubagentStop: (input, { event, lastTurn }) => {
    const report = textIn(input.last_assistant_message) ?? lastTurn(input.agent_transcript_path).at(-1)?.text;
    return [event(EventType.SubagentStop, report ?? '')];
  },
  // The end of a turn, not of the session. The transcript may not have the turn's last message yet.
  Stop: (input, { event, lastTurn }) => {
    const [turn, last] = [lastTurn(input.transcript_path), textIn(input.last_assistant_message)];
    const isMissing = last !== undefined && turn.at(-1)?.text.trim() !== last.trim();
    if (isMissing) turn.push(event(EventType.AssistantMessage, last));
    return [...turn, event(EventType.AssistantStop, '')];
  },
  SessionEnd: (input, { event }) => [event(EventType.SessionEnd, '', { reason: input.reason })],
};

export const HOOK_NAMES = Object.keys(HOOKS);

export function eventsOfHook(input: Json, timestampMs: number): Event[] {
  const [name = '', sessionId] = [textIn(input.hook_event_name), textIn(input.session_id)];
  const hook = Object.hasOwn(HOOKS, name) ? HOOKS[name] : undefined;
  if (!hook)
    throw new Error(`hook_event_name is ${quote(name)}, and these are recorded: ${HOOK_NAMES.join(', ')}.`);
  if (sessionId === undefined) throw new Error('session_id is missing.');
  const { cwd, agent_id, agent_type } = input;
  const common = { source: FROM_HOOK, cwd, agent_id, agent_type };
  return hook(input, {
    sessionId,
    event: (eventType, text, metadata, eventId = newEventId()) =>
      captured({ eventId, sessionId, timestampMs }, eventType, text, { ...common, ...metadata }),
    lastTurn: (path) => lastTurnOf(textIn(path), sessionId, timestampMs),
  });
}
