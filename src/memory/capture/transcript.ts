/** Claude Code's transcripts: JSON Lines, in which `user` and `assistant` lines hold the conversation. */
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { MiB } from '../../base/units.js';
import { expandPath } from '../../platform/state-folder.js';
import { derivedId } from '../api/events.js';
import { type Event, EventType } from '../api/messages.js';
import { captured, type Json, objectIn, readable, textIn, toolEventId, toolMetadata } from './claude-code.js';
import { FROM_TRANSCRIPT } from './sources.js';

/** How much of the end of a transcript a hook reads for the last turn. */
const TRANSCRIPT_TAIL_BYTES = 4 * MiB;

/** Text that Claude Code records as the user's, although the user did not write it. */
const NOT_SAID = /^\s*(<(command-|local-command-|task-notification|bash-std)|\[Request interrupted by user)/;

/** What the user said in a message. A slash command counts only if it has arguments. */
function said(text: string): string[] {
  if (!NOT_SAID.test(text)) return [text];
  const [name, words] = ['name', 'args'].map((tag) =>
    text.split(new RegExp(`</?command-${tag}>`))[1]?.trim(),
  );
  return name && words ? [`${name} ${words}`] : [];
}

/** Text that the user types while the agent is working is stored as an attachment. This turns it into a message. */
function withInterjection(line: Json): Json {
  const { type, prompt, commandMode = 'prompt', origin } = objectIn(line.attachment) ?? {};
  const isUsers = commandMode === 'prompt' && (objectIn(origin)?.kind ?? 'human') === 'human';
  return type === 'queued_command' && prompt != null && isUsers
    ? { ...line, type: 'user', message: { content: prompt } }
    : line;
}

/** Turns the lines of one transcript into events, in order. A line always gives the same IDs. */
export class TranscriptReader {
  /** Calls whose results are yet to come. */
  private readonly calls = new Map<unknown, Json>();

  /** @param defaults Used for lines that have no session ID or time. */
  constructor(private readonly defaults: { sessionId?: string; timestampMs?: number } = {}) {}

  /** Throws on a message with no session or time. Thinking blocks and Claude Code's own notes produce no events. */
  read(written: Json): Event[] {
    const line = withInterjection(written);
    if ((line.type !== 'user' && line.type !== 'assistant') || line.isMeta || line.isCompactSummary)
      return [];
    const { content, model } = objectIn(line.message) ?? {};
    // Such as "API Error: 529" and "No response requested.", which are written in the assistant's name.
    if (line.isApiErrorMessage || model === '<synthetic>') return [];
    const sessionId = this.defaults.sessionId ?? textIn(line.sessionId) ?? textIn(line.session_id);
    const timestampMs = Date.parse(textIn(line.timestamp) ?? '') || this.defaults.timestampMs;
    if (content == null) throw new Error('the message has no content');
    if (sessionId === undefined) throw new Error('the message has no sessionId');
    if (timestampMs === undefined || timestampMs < 0) throw new Error('the message has no valid timestamp');

    const blocks = Array.isArray(content)
      ? content.map((block) => objectIn(block) ?? {})
      : [{ type: 'text', text: content }];
    const lineId = textIn(line.uuid) ?? derivedId(timestampMs, sessionId, JSON.stringify(line));
    const { cwd, gitBranch, agentId } = line;
    const metadata = { source: FROM_TRANSCRIPT, cwd, git_branch: gitBranch, agent_id: agentId };
    const eventOf = (eventId: string, type: EventType, text: string, extra?: Json): Event =>
      captured({ eventId, sessionId, timestampMs }, type, text, { ...metadata, ...extra });
    const events: Event[] = [];
    for (const [at, block] of blocks.entries()) {
      if (block.type === 'tool_use') this.calls.set(block.id, toolMetadata(block.name, block.input));
      if (block.type !== 'tool_result') continue;
      const eventId = toolEventId(block.tool_use_id, sessionId) ?? `${lineId}-${at}`;
      const tool = { ...this.calls.get(block.tool_use_id), is_error: block.is_error === true && 'true' };
      this.calls.delete(block.tool_use_id);
      events.push(eventOf(eventId, EventType.ToolResult, readable(block.content), tool));
    }
    const texts = blocks.flatMap(({ type, text }) =>
      type === 'text' && typeof text === 'string' ? said(text) : [],
    );
    if (texts.join('').trim() === '') return events;
    // In a subagent's transcript, the user is the agent that started it.
    const fromUser = line.isSidechain ? EventType.SubagentStart : EventType.UserMessage;
    const eventType = line.type === 'assistant' ? EventType.AssistantMessage : fromUser;
    return [...events, eventOf(lineId, eventType, texts.join('\n'))];
  }
}

/** What has been said since the user's last prompt. A transcript that cannot be read has nothing. */
export function lastTurnOf(path: string | undefined, sessionId: string, timestampMs: number): Event[] {
  const reader = new TranscriptReader({ sessionId, timestampMs });
  const turn: Event[] = [];
  for (const line of path === undefined ? [] : linesBackwards(tailOf(expandPath(path)))) {
    try {
      const json = objectIn(JSON.parse(line.trim())) ?? {};
      const event = reader.read(json).at(-1);
      if (event?.eventType === EventType.UserMessage && json.type === 'user') break;
      if (event?.eventType === EventType.UserMessage || event?.eventType === EventType.AssistantMessage)
        turn.unshift(event);
    } catch {
      // Incomplete lines are expected: the tail starts mid-line, and Claude Code may still be writing the last one.
    }
  }
  return turn;
}

function* linesBackwards(bytes: Buffer): Generator<string> {
  for (let end = bytes.length; end > 0;) {
    const lineBreak = bytes.lastIndexOf('\n', end - 1);
    yield bytes.toString('utf8', lineBreak + 1, end);
    end = lineBreak;
  }
}

function tailOf(path: string): Buffer {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) return Buffer.alloc(0);
    const tail = Buffer.allocUnsafe(Math.min(stats.size, TRANSCRIPT_TAIL_BYTES));
    const fd = openSync(path, 'r');
    const length = readSync(fd, tail, 0, tail.length, stats.size - tail.length);
    closeSync(fd);
    return tail.subarray(0, length);
  } catch {
    return Buffer.alloc(0);
  }
}
