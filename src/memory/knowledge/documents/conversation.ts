/** Conversations in files: JSON or JSON Lines of messages, or lines of `Name: text`. */
import * as z from 'zod';
import { orUndefined } from '../../../base/errors.js';
import { objectIn, readable } from '../../capture/claude-code.js';
import { check, type CheckedMessage, MESSAGE } from '../api/requests.js';

const NOT_JSON =
  'it is not valid JSON of messages. Write [{"speaker": "…", "text": "…"}], or one message a line, or give the modality "document"';
const TURN = /^([\p{L}\p{N}][\p{L}\p{N} ._'-]{0,39}):[ \t]+(.*)$/u;

/** Chat APIs say `role` and `content`. */
function asMessage(value: unknown): unknown {
  const { id, speaker, name, role, text, content, at, timestamp, tool_calls, function_call } =
    objectIn(value) ?? {};
  const said = text ?? (content === undefined ? undefined : readable(objectIn(content)?.text ?? content));
  const isCall = (tool_calls ?? function_call) != null; // Which need not say anything.
  const words = isCall ? (said ?? '') : said;
  return { id, speaker: speaker ?? name ?? role, text: words, at: timeOf(at ?? timestamp) };
}

/** Many exports use seconds. Ten digits mean 2001 to 2286 as seconds, but early 1970 as milliseconds. */
function timeOf(value: unknown): unknown {
  const isSeconds =
    (typeof value === 'number' || typeof value === 'string') && /^\d{10}(?:\.\d+)?$/.test(String(value));
  return isSeconds ? Number(value) * 1000 : value;
}

const parsed = (json: string): unknown => orUndefined((): unknown => JSON.parse(json));

const isMessage = (value: unknown): boolean => (asMessage(value) as { text: unknown }).text !== undefined;

/** Undefined for text that is not JSON with messages in it. Throws on such JSON with a mistake. */
export function messagesInJson(saved: string): CheckedMessage[] | undefined {
  // A comment, or the fence that it was copied with, becomes an empty line.
  const text = saved.replace(/^[ \t]*(?:\/\/.*|```(?:jsonl?)?[ \t]*)$/gm, '');
  if (!/^\s*[[{]/.test(text)) return undefined;
  const whole = parsed(text);
  const list: unknown = objectIn(whole)?.messages ?? whole;
  if (Array.isArray(list))
    return list.some(isMessage) ? check(z.array(MESSAGE), list.map(asMessage), 'its messages') : undefined;
  if (whole !== undefined)
    return isMessage(whole) ? [check(MESSAGE, asMessage(whole), 'its message')] : undefined;
  const lines = text.split('\n');
  if (!isMessage(parsed(lines.find((line) => line.trim()) ?? ''))) {
    if (/^\s*```/.test(saved)) return undefined; // Markdown that opens with an example.
    if (/^\s*(?:\[\s*)?\{[^]*"(?:text|content)"\s*:/.test(text)) throw new Error(NOT_JSON);
    return undefined;
  }
  return lines.flatMap((line, at) => {
    if (line.trim() === '') return [];
    const value = parsed(line);
    if (value === undefined) throw new Error(`line ${at + 1} is not JSON. Write one message a line`);
    return check(MESSAGE, asMessage(value), `line ${at + 1}`);
  });
}

/** Parses `Name: text` lines. A line that names no speaker continues the previous turn. */
export function messagesInLines(text: string): CheckedMessage[] {
  if (/^\s*(?:\[\s*)?\{/.test(text)) throw new Error(NOT_JSON);
  const messages: CheckedMessage[] = [];
  for (const [at, line] of text.split('\n').entries()) {
    const [, speaker, said = line] = TURN.exec(line.trim()) ?? [];
    const last = messages.at(-1);
    if (last && speaker === undefined) last.text += `\n${line}`;
    else messages.push({ id: `line:${at + 1}`, speaker, text: said });
  }
  return messages;
}
