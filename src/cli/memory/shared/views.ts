import { plural } from '../../../base/text.js';
import {
  type Event,
  EventRole,
  EventType,
  type Expansion,
  type Fact,
  type Grip,
  nameIn,
  type Recollection,
  type SearchHit,
  TocLevel,
  type TocNode,
  type TocPage,
} from '../../../memory/api/messages.js';
import { attributed } from '../../../memory/knowledge/rules/digest.js';
import { oneLine } from '../../../memory/text/clip.js';
import { withoutColours } from '../../../memory/text/escapes.js';
import { passageOf } from '../../../memory/text/passage.js';
import { searchTerms } from '../../../memory/text/search-terms.js';
import { formatTime } from './times.js';

const HIT_LENGTH = 240;
const SOURCES_SHOWN = 3;

type Said = Omit<Event, 'metadata'> & Partial<Event>;

const roleOf = ({ role }: Said): string => `[${nameIn(EventRole, role).toUpperCase()}]`;
const indented = (text: string, spaces: number): string =>
  text.replace(/\r?\n/g, `\n${' '.repeat(spaces)}`).replaceAll('\t', '    ');

/** An event's words, after the tool that they came from. One with neither shows as its type. */
export function contentOf({ text, metadata = {}, eventType }: Said): string {
  const call = [metadata.tool_name, metadata.tool_input ?? metadata.file_path].filter(Boolean).join(': ');
  const words = [call && `(${call})`, withoutColours(text).trimEnd()].filter(Boolean).join(' ');
  return words || `(${nameIn(EventType, eventType)})`;
}

export function rootView(nodes: TocNode[]): string {
  const count = (children: number): string => `${children} ${children === 1 ? 'child' : 'children'}`;
  const lines = nodes.map(
    ({ nodeId, title, childNodeIds }) => `  - ${nodeId} "${title}" (${count(childNodeIds.length)})`,
  );
  return ['TOC Root Nodes:', ...lines].join('\n');
}

export function nodeView(node: TocNode, zone: string): string {
  const times = [node.startTimeMs, node.endTimeMs].map((ms) => formatTime(ms, zone));
  const range = node.level === TocLevel.Segment ? times : times.map((time) => time.slice(0, 10));
  return [
    `Node: ${node.nodeId}`,
    `  Title: ${node.title}`,
    `  Level: ${nameIn(TocLevel, node.level)}`,
    `  Summary: ${node.summary}`,
    `  Keywords: ${node.keywords.join(', ')}`,
    `  Children: ${node.childNodeIds.length}`,
    `  Time Range: ${range.join(' to ')}`,
    `  Version: ${node.version}`,
    ...(node.sessionId === undefined ? [] : [`  Session: ${oneLine(node.sessionId)}`]),
    '  Bullets:',
    ...node.bullets.map(({ text, gripIds }) => `    - ${text}\n      ${gripIds.join(' ')}`),
  ].join('\n');
}

export function continuationOf({ hasMore, continuationToken = '' }: Omit<TocPage, 'children'>): string {
  return hasMore ? `(has_more: true, next_token: "${continuationToken}")` : '(has_more: false)';
}

export function browseView(parent: TocNode, page: TocPage, offset: number, limit: number): string {
  const lines = page.children.map(({ nodeId, title }, at) => `  ${offset + at + 1}. ${nodeId} "${title}"`);
  const number = Math.ceil(offset / limit) + 1;
  const pages = Math.max(number, Math.ceil(parent.childNodeIds.length / limit));
  const footer = `Page ${number} of ${pages} ${continuationOf(page)}`;
  return [`Children of ${parent.nodeId}:`, ...lines, '', footer].join('\n');
}

export function eventList(events: Said[], zone: string): string[] {
  return events.map((event, at) => {
    const head = `  ${at + 1}. ${oneLine(event.eventId)} ${roleOf(event)} ${formatTime(event.timestampMs, zone)}`;
    return `${head}\n     "${indented(contentOf(event), 6)}"`;
  });
}

export function expansionView(
  { grip, eventsBefore, excerptEvents, eventsAfter }: Expansion & { grip: Grip },
  zone: string,
): string {
  const parts = Object.entries({ BEFORE: eventsBefore, EXCERPT: excerptEvents, AFTER: eventsAfter });
  const line = (event: Event): string => `  ${roleOf(event)} ${indented(contentOf(event), 4)}`;
  const context = parts
    .filter(([, events]) => events.length > 0)
    .map(([name, events]) => [`  --- ${name} ---`, ...events.map(line)].join('\n'));
  return [
    `Grip: ${oneLine(grip.gripId)}`,
    `  Excerpt: "${oneLine(grip.excerpt)}"`,
    `  Source: ${grip.source}`,
    `  Time: ${formatTime(grip.timestampMs, zone)}`,
    '',
    'Context:',
    context.join('\n\n'),
  ].join('\n');
}

export function searchView(query: string, hits: SearchHit[], zone: string): string {
  const terms = searchTerms(query);
  const lines = hits.map((hit, at) => {
    const head = `  ${at + 1}. ${oneLine(hit.gripId)} ${roleOf(hit)} ${formatTime(hit.timestampMs, zone)}`;
    return `${head}\n     "${passageOf(oneLine(contentOf(hit)), terms, HIT_LENGTH)}"`;
  });
  return [...lines, ...(lines.length > 0 ? [''] : []), `Total: ${plural(hits.length, 'event')}`].join('\n');
}

/** Such as `event; 2026-01-30; /home/ada/notes.md line:3`. A grip needs no resource beside it. */
export function provenanceOf(fact: Fact, zone: string, url?: string | null): string {
  const { memoryType, happenedAt, sourceIds } = fact;
  const day = happenedAt && formatTime(Date.parse(happenedAt), zone).slice(0, 10);
  const places = [...sourceIds.slice(0, SOURCES_SHOWN), ...(sourceIds.length > SOURCES_SHOWN ? ['…'] : [])];
  const source = [url?.startsWith('session:') ? '' : url, ...places].filter(Boolean).join(' ');
  return oneLine([memoryType, day, source].filter(Boolean).join('; '));
}

export function recallView({ categories, items, resources }: Recollection, zone: string): string {
  if (items.length === 0) return 'Nothing is known of that.';
  const lines = items.map((fact, at) => {
    const { url } = resources.find(({ id }) => id === fact.resourceId) ?? {};
    return `  ${at + 1}. ${oneLine(attributed(fact))}\n     ${provenanceOf(fact, zone, url)}; id ${fact.id}`;
  });
  return [`Categories: ${categories.map(({ name }) => name).join(', ')}`, ...lines].join('\n');
}
