/** Documents and conversations in one form: the messages or paragraphs that they are made of. */
import { Lexer, type Token, type Tokens, type TokensList } from 'marked';
import { clip, oneLine } from '../../text/clip.js';

export interface Block {
  /** A message's ID, or a place in a document. */
  readonly sourceId: string;
  readonly text: string;
  readonly speaker: string | null;
  readonly atMs: number | null;
  /** The headings that it stands under, as `Trips > Lisbon`. */
  readonly heading: string | null;
}

export interface Paragraph {
  readonly sourceId: string;
  readonly text: string;
  /** Of a heading, from 1. Other text has 0. */
  readonly level: number;
}

const HEADING_LENGTH = 200;
const FRONT_MATTER = /^---[ \t]*\n(\w[^]*?)\n(?:---|\.\.\.)[ \t]*(?=\n|$)/;

/** Joins hard-wrapped lines. A break after a short line or a sentence may be intentional, so it is kept. */
export function unwrapped(text: string): string {
  const lines = text.split('\n').map((line) => line.replace(/[ \t\u00a0]+/g, ' ').trim());
  const ended = lines.map((line, at) => {
    const next = lines[at + 1] ?? '';
    const goesOn = /^\p{Ll}/u.test(next) || (line.length > 50 && /^[\p{L}\p{N}"“(]/u.test(next));
    return line + (goesOn && !/[.!?:。]$/.test(line) ? ' ' : '\n');
  });
  return ended.join('').trim();
}

/** Only the outer blocks are needed, and a line of many `>` would take quadratic time and the whole stack. */
class ShallowLexer extends Lexer {
  private depth = 0;

  override blockTokens(source: string, tokens: Token[] = [], isClipped?: boolean): TokensList {
    if (this.depth === 3) return tokens as TokensList;
    this.depth++;
    super.blockTokens(source, tokens, isClipped);
    this.depth--;
    return tokens as TokensList;
  }
}

/** Plain text is read as Markdown too, which keeps its paragraphs and lists apart. */
export function paragraphsOf(document: string): Paragraph[] {
  // Front matter is kept as text. Markdown would otherwise read its closing `---` as the underline of a heading.
  const text = document.replace(FRONT_MATTER, '\n$1\n');
  const paragraphs: Paragraph[] = [];
  let [line, counted, from] = [1, 0, 0];
  const add = (raw: string, content: string, level = 0): void => {
    const [first = ''] = raw.trimStart().split('\n', 1);
    const at = text.indexOf(first.trim(), from);
    for (; counted < at; counted++) if (text[counted] === '\n') line++;
    if (at >= 0) from = at + raw.trim().length;
    if (/[\p{L}\p{N}\p{So}]/u.test(content))
      paragraphs.push({ sourceId: `line:${line}`, text: content, level });
  };
  for (const token of new ShallowLexer().blockTokens(text)) {
    if (is(token, 'heading')) add(token.raw, token.text, token.depth);
    else if (is(token, 'list')) for (const item of token.items) add(item.raw, entryOf(item));
    else if (is(token, 'table')) for (const [raw, row] of rowsOf(token)) add(raw, row);
    else add(token.raw, token.type === 'paragraph' ? unwrapped(token.raw) : token.raw.trim());
  }
  return paragraphs;
}

type Kinds = { heading: Tokens.Heading; list: Tokens.List; table: Tokens.Table };
const is = <Kind extends keyof Kinds>(token: Token, kind: Kind): token is Kinds[Kind] => token.type === kind;

function entryOf({ text, task, checked }: Tokens.ListItem): string {
  const box = task ? `[${checked ? 'x' : ' '}] ` : '';
  return box + (text.includes('```') ? text : unwrapped(text));
}

/** Each row with the names of its columns, so that it stands alone. */
function rowsOf({ raw, header, rows }: Tokens.Table): [raw: string, text: string][] {
  const [head = '', , ...lines] = raw.split('\n');
  if (rows.length === 0) return [[head, head]];
  return rows.map((cells, row) => {
    const filled = cells.flatMap(({ text }, at) =>
      text ? [header[at]?.text, text].filter(Boolean).join(': ') : [],
    );
    return [lines[row] ?? '', filled.join('; ')];
  });
}

/** A heading is a block itself only if nothing stands under it. */
export function blocksOf(paragraphs: readonly Paragraph[], atMs: number | null): Block[] {
  let above: Paragraph[] = [];
  return paragraphs.flatMap((paragraph, at) => {
    const { sourceId, text } = paragraph;
    const level = text.length > HEADING_LENGTH ? 0 : paragraph.level;
    if (level > 0) above = above.filter((heading) => heading.level < level);
    const heading = clip(above.map((each) => oneLine(each.text)).join(' > '), 3 * HEADING_LENGTH) || null;
    const next = paragraphs[at + 1];
    if (level > 0) above.push(paragraph);
    const hasBody = level > 0 && next !== undefined && (next.level === 0 || next.level > level);
    return hasBody ? [] : { sourceId, text, speaker: null, atMs, heading };
  });
}
