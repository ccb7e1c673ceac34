/** A user's categories as a folder of Markdown files. */
import { mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { badRequest } from '../../../base/errors.js';
import { printable } from '../../../base/text.js';
import type { MemoryClient } from '../../../memory/api/client.js';
import type { Fact, FactCategory } from '../../../memory/api/messages.js';
import { attributed } from '../../../memory/knowledge/rules/digest.js';
import { oneLine } from '../../../memory/text/clip.js';
import { fileError, writePrivateFile } from '../../../platform/files.js';
import { expandPath } from '../../../platform/state-folder.js';
import { provenanceOf } from './views.js';

/** The first line of each file. Only files that have it are replaced or removed. */
const MARK = '<!-- MemCloud category, version 1. The next export replaces this file. -->';

/** Escapes text as one line of Markdown that renders literally. */
const escaped = (text: string): string =>
  printable(oneLine(text))
    .replace(/[\\`*_[\]<>&~|$]|^[#+=-]/g, '\\$&')
    .replace(/(?<=^\d+)[.)]/, '\\$&');

function pageOf({ name, description, summary }: FactCategory, facts: readonly Fact[], zone: string): string {
  const lines = summary
    .split('\n')
    .map((line) => (line.startsWith('- ') ? `- ${escaped(line.slice(2))}` : escaped(line)));
  const entries = facts.map(
    (fact) => `- ${escaped(attributed(fact))} _(${escaped(provenanceOf(fact, zone))})_`,
  );
  const head = [MARK, `# ${escaped(name)}`, escaped(description)];
  const parts = [...head, '## Summary', lines.join('\n'), '## Facts', entries.join('\n')];
  return `${parts.filter(Boolean).join('\n\n')}\n`;
}

/** Returns the names of the files: one for each category that has facts. */
export async function exportMarkdown(
  client: MemoryClient,
  userId: string | undefined,
  path: string,
): Promise<string[]> {
  const { timezone } = await client.getInfo();
  const pages = new Map<string, string>();
  for (const category of await client.listCategories({ userId })) {
    if (category.itemCount === 0) continue;
    const words = category.name.toLowerCase().match(/[\p{L}\p{N}\p{M}]+/gu);
    const stem = words?.join('-').slice(0, 60) ?? 'category';
    let file = `${stem}.md`;
    for (let copy = 2; pages.has(file); copy++) file = `${stem}-${copy}.md`;
    pages.set(file, pageOf(category, await client.listFacts({ userId, category: category.name }), timezone));
  }
  try {
    replaceFiles(expandPath(path), pages);
  } catch (error) {
    throw fileError('write', path, error);
  }
  return [...pages.keys()];
}

function replaceFiles(folder: string, pages: ReadonlyMap<string, string>): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const entries = readdirSync(folder, { withFileTypes: true }).filter(({ name }) => /\.md$/i.test(name));
  const ours = entries.filter(
    (entry) => entry.isFile() && readFileSync(join(folder, entry.name), 'utf8').trimStart().startsWith(MARK),
  );
  const theirs = entries.find((entry) => pages.has(entry.name.toLowerCase()) && !ours.includes(entry));
  if (theirs)
    throw badRequest(
      `${join(folder, theirs.name)} is not from an export, so nothing was written. Name another folder.`,
    );
  for (const { name } of ours) if (!pages.has(name)) rmSync(join(folder, name));
  for (const [name, page] of pages) writePrivateFile(join(folder, name), page);
}
