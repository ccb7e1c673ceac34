import '../../support/fresh-build.js';
import { existsSync, readFileSync } from 'node:fs';
import { KnowledgeBase } from 'memcloud/memory';

export const ADA = { userId: 'ada' };
export const BEN = { userId: 'ben' };
export const COFFEE = 'I love dark roast coffee, with no sugar.';
export const APOLLO = 'Project Apollo is due next Friday.';

/** A knowledge base that closes with the test, and short ways to ask it about Ada. */
export function open(t, options = {}) {
  const kb = new KnowledgeBase({ path: ':memory:', ...options });
  t.teardown(() => kb.close());
  return {
    kb,
    tell: (text, more) => kb.memorize({ text, user: ADA, ...more }),
    talk: (...messages) => kb.memorize({ messages, user: ADA }),
    ask: async (query, more) => summariesOf((await kb.retrieve({ query, where: ADA, ...more })).items),
    known: async (filter) => summariesOf(await kb.listItems({ where: ADA, ...filter })),
    category: async (name) => (await kb.listCategories({ where: ADA })).find((each) => each.name === name),
  };
}

export const summariesOf = (items) => items.map(({ summary }) => summary);

export const said = (id, speaker, text, at) => ({ id, speaker, text, at });

/** All that a scope shows, by every way of reading it. */
export async function everything(kb, where, query = 'anything') {
  return {
    items: await kb.listItems({ where, includeSuperseded: true }),
    categories: await kb.listCategories({ where }),
    resources: await kb.listResources({ where }),
    retrieved: await kb.retrieve({ query, where }),
  };
}

/** A database and its log, as text. */
export function onDisk(path) {
  return [path, `${path}-wal`].map((file) => (existsSync(file) ? readFileSync(file, 'latin1') : '')).join('');
}

/** A step that holds its first run until the test lets it go. */
export function gate(id = 'gate') {
  let [arrive, release] = [];
  const [reached, opened] = [
    new Promise((resolve) => (arrive = resolve)),
    new Promise((resolve) => (release = resolve)),
  ];
  let isFirst = true;
  const run = async () => {
    if (!isFirst) return;
    isFirst = false;
    arrive();
    await opened;
  };
  return { step: { id, run }, reached, release };
}

/** A PDF whose pages have these lines, each `[text, size, gap above]`. */
export function pdfOf(pages, { font = '/Subtype/Type1/BaseFont/Helvetica', trailer = '' } = {}) {
  const objects = [
    '<</Type/Catalog/Pages 2 0 R>>',
    `<</Type/Pages/Count ${pages.length}/Kids[${pages.map((_, at) => `${4 + 2 * at} 0 R`).join(' ')}]>>`,
    `<</Type/Font${font}>>`,
    ...pages.flatMap((lines, at) => {
      const shown = lines.map(([text, size = 12, gap = 14]) => `/F ${size} Tf 0 -${gap} Td (${text}) Tj`);
      const stream = `BT 50 780 Td ${shown.join(' ')} ET`;
      return [
        `<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Resources<</Font<</F 3 0 R>>>>/Contents ${5 + 2 * at} 0 R>>`,
        `<</Length ${stream.length}>>\nstream\n${stream}\nendstream`,
      ];
    }),
  ];
  let file = '%PDF-1.4\n';
  const entries = objects.map((object, at) => {
    const entry = `${String(file.length).padStart(10, '0')} 00000 n \n`;
    file += `${at + 1} 0 obj\n${object}\nendobj\n`;
    return entry;
  });
  const size = objects.length + 1;
  const table = `xref\n0 ${size}\n0000000000 65535 f \n${entries.join('')}`;
  return Buffer.from(
    `${file}${table}trailer\n<</Size ${size}/Root 1 0 R${trailer}>>\nstartxref\n${file.length}\n%%EOF\n`,
  );
}
