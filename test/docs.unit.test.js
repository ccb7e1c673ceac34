import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { marked } from 'marked';
import t from 'tap';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const README = join(ROOT, 'README.md');
const PAGES = readdirSync(join(ROOT, 'docs'), { recursive: true })
  .filter((file) => file.endsWith('.md'))
  .map((file) => join(ROOT, 'docs', file))
  .concat(join(ROOT, 'CONTRIBUTING.md'));

const parse = (page) => marked.lexer(readFileSync(page, 'utf8'));

function findAll(tokens, ...types) {
  const found = [];
  marked.walkTokens(tokens, (token) => {
    if (types.includes(token.type)) found.push(token);
  });
  return found;
}

/** The anchors that GitHub gives a page's headings. A repeated heading gets a numeric suffix. */
function anchorsOf(page) {
  const anchors = new Set();
  for (const { text } of findAll(parse(page), 'heading')) {
    const slug = text
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

function relativeLinks(page, tokens) {
  return findAll(tokens, 'link', 'image')
    .filter(({ href }) => !URL.canParse(href))
    .map(({ href }) => {
      const [path, anchor] = href.split('#');
      return { href, anchor, target: path ? resolve(dirname(page), decodeURI(path)) : page };
    });
}

t.test('every relative link leads to a file, and every anchor to a heading', async (t) => {
  const links = [README, ...PAGES].flatMap((page) =>
    relativeLinks(page, parse(page)).map((link) => ({ page, ...link })),
  );
  const broken = links
    .filter(({ target, anchor }) => !existsSync(target) || (anchor && !anchorsOf(target).has(anchor)))
    .map(({ page, href }) => `${relative(ROOT, page)}: ${href}`);
  t.ok(
    links.some(({ anchor }) => anchor),
    'links with anchors were found',
  );
  t.strictSame(broken, []);
});

t.test("the README's table lists every page", async (t) => {
  const listed = relativeLinks(README, findAll(parse(README), 'table')).map(({ target }) => target);
  const missing = PAGES.filter((page) => !listed.includes(page)).map((page) => relative(ROOT, page));
  t.strictSame(missing, []);
});
