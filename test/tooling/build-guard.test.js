import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { ROOT } from '../../scripts/staleness.js';

/** Adds to `found` all that a file imports, directly or through other JavaScript files. */
function importsOf(file, found = new Set()) {
  for (const [, name] of readFileSync(file, 'utf8').matchAll(/\b(?:from |import[ (])'([^']+)'/g)) {
    const target = name.startsWith('.') ? join(dirname(file), name) : name;
    if (found.has(target)) continue;
    found.add(target);
    if (name.startsWith('.') && name.endsWith('.js') && existsSync(target)) importsOf(target, found);
  }
  return found;
}

t.test(
  'every test file that imports the built package also imports the check that it is up to date',
  async (t) => {
    const users = readdirSync(join(ROOT, 'test'), { recursive: true })
      .filter((name) => name.endsWith('.test.js'))
      .map((name) => ({ name, imports: [...importsOf(join(ROOT, 'test', name))] }))
      .filter(({ imports }) => imports.some((name) => /^memcloud(\/|$)/.test(name)));
    t.ok(users.length > 0);
    const guard = join(ROOT, 'test/support/fresh-build.js');
    t.same(
      users.filter(({ imports }) => !imports.includes(guard)).map(({ name }) => name),
      [],
    );
  },
);
