import assert from 'node:assert/strict';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { bundle, readSource } from '../../src/cli/memrun/bundler/bundler.ts';
import { likelyName } from '../../src/cli/memrun/bundler/likely-name.ts';
import { declaredDependencies } from '../../src/cli/memrun/bundler/script-block.ts';
import { Project, SAVED_AS } from '../support/handlers.js';
import { failureOf } from '../support/local.js';
import { run } from '../support/nodes.js';
import { property } from '../support/properties.js';

const project = Project.of(t);
const bundled = (name, source) => bundle(readSource(project.write(name, source)));
const block = (...lines) => ['// /// script', ...lines.map((line) => `// ${line}`), '// ///', ''].join('\n');
const declaring = (...packages) => block(`dependencies = ${JSON.stringify(packages)}`);

/** Runs a bundle far from its sources, and gives what it printed. */
async function outputOf({ code }) {
  const module = project.write('elsewhere/service.mjs', code);
  const { stdout, stderr } = await run([process.execPath, '--enable-source-maps', module]);
  return stdout + stderr;
}

t.test('local imports of every kind come along, also CommonJS that requires Node', async (t) => {
  project.write('mixed/typed.ts', 'export enum Kind { Typed = "typed" }');
  project.write('mixed/data.json', '{"from": "json"}');
  project.write('mixed/old.cjs', 'module.exports = require("path").basename(__dirname);');
  project.write('mixed/node_modules/near/index.js', 'exports.near = "near";');
  const source = `#!/usr/bin/env node
    import { createRequire } from 'node:module';
    import { Kind } from './typed.js';
    import data from './data.json' with { type: 'json' };
    import old from './old.cjs';
    import { near } from 'near';
    const require = createRequire(import.meta.url);
    console.log(Kind.Typed, data.from, old, await Promise.resolve(near), typeof require);`;
  for (const extension of ['ts', 'mts', 'js', 'mjs']) {
    t.equal(
      await outputOf(await bundled(`mixed/main.${extension}`, source)),
      'typed json elsewhere near function\n',
    );
  }
});

t.test("a stack names the author's file and line, and the bundle holds no copy of the source", async (t) => {
  const path = project.write(
    'ünï #1 100%/lib.ts',
    '// a private remark\ntype A = 1;\nexport const at = () => new Error().stack;',
  );
  const made = await bundled('ünï #1 100%/main.ts', 'import { at } from "./lib";\nconsole.log(at());');
  t.match(await outputOf(made), `(${path}:3:25)`);
  const map = JSON.parse(Buffer.from(made.code.toString().split('base64,').at(-1), 'base64'));
  t.equal(map.sources[0], pathToFileURL(path).href);
  t.notMatch(JSON.stringify(map) + made.code, 'private remark');
});

t.test('a source gives the same bundle however it was saved', async (t) => {
  const sources = [
    `${declaring('left-pad@1')}import text from './text';\nconsole.log(text);\n`,
    'export default `é\n✓`;\n',
  ];
  const bundleSaved = (save) => {
    project.write('saved/text.ts', save(sources[1]));
    return bundled('saved/main.ts', save(sources[0]));
  };
  const plain = await bundleSaved(String);
  for (const [form, save] of Object.entries(SAVED_AS)) t.strictSame(await bundleSaved(save), plain, form);
  t.match(await failureOf(bundleSaved((text) => Buffer.from(text, 'latin1'))), {
    message: /text\.ts: .*save it as UTF-8/,
  });
});

t.test('declared packages and their subpaths are left to npm, and MemCloud to the host', async (t) => {
  project.write('declared/node_modules/csv-parse/sync.js', 'throw "the local copy";');
  const { code, dependencies } = await bundled(
    'declared/main.ts',
    `${declaring('csv-parse@^5', '@acme/kit', 'memcloud')}
    import 'csv-parse/sync'; import '@acme/kit/part';
    export { MemCloud } from 'memcloud'; export { MemoryService } from 'memcloud/run';`,
  );
  t.strictSame(dependencies, { 'csv-parse': '^5', '@acme/kit': '*' });
  t.match(String(code), /import "csv-parse\/sync";\nimport "@acme\/kit\/part";/);
  t.notMatch(String(code), /the local copy|from "memcloud|class Mem/);
});

t.test('what cannot be bundled is refused with its place and its fix', async (t) => {
  project.write('wrong/model.bin', 'bytes');
  for (const [source, message] of [
    [
      '\nconst é = "é" +;',
      /my project\/wrong\/main\.ts:2:16: Unexpected ";"\n {2}const é = "é" \+;\n {17}\^$/,
    ],
    ['import "@acme/kit/part";', /main\.ts:1:8: Cannot find the package[^]*dependencies = \["@acme\/kit"\]/],
    ['import "./gone";', /main\.ts:1:8: Could not resolve "\.\/gone"/],
    ['import "./model.bin";', /load other data with ctx\.getOrFetch/],
    [
      'import { Service } from "memcloud/run"; new Service();',
      /does not export "Service"\. It exports .*MemoryService/,
    ],
    ['import "memcloud/other";', /can import memcloud and memcloud\/run/],
  ]) {
    t.match(await failureOf(bundled('wrong/main.ts', source)), { code: 'BAD_REQUEST', message });
  }
});

t.test('a script block takes names, versions and paths', async (t) => {
  project.write('kits/mine/package.json', '{"name": "@me/mine"}');
  const source = block(
    'dependencies = [',
    '  "a", "b@1.2.3", "@s/c@>=1 <2",  # a remark',
    `  'd @ npm:other@2', "e@file:../kits/e.tgz", "f@./f", "file:../kits/mine",`,
    ']',
  );
  t.strictSame(declaredDependencies(`#!/bin/node\n${source}`, project.path('app/main.ts')), {
    a: '*',
    b: '1.2.3',
    '@s/c': '>=1 <2',
    d: 'npm:other@2',
    e: `file:${project.path('kits/e.tgz')}`,
    f: `file:${project.path('app/f')}`,
    '@me/mine': `file:${project.path('kits/mine')}`,
  });
});

t.test('a wrong script block is refused at its line', async (t) => {
  for (const [source, message] of [
    ['// /// script\n// dependencies = []\ncode();\n// ///', /^\/h\.ts:1:1: .*no end/],
    [block('', 'dependencies = [left-pad]'), /^\/h\.ts:3:1: .*Write the block like/],
    [block('dependencies = "a"'), /must be a list/],
    [block('dependency = ["a"]'), /no setting "dependency"/],
    [declaring('numpy>=1.24'), /any version after an @/],
    [declaring('--global'), /is not a package/],
    [declaring('a@1', 'a@2'), /declared twice/],
    [declaring('file:nowhere'), /NAME@file:PATH/],
    [declaring() + declaring(), /^\/h\.ts:4:1: .*second script block/],
  ]) {
    t.throws(() => declaredDependencies(source, '/h.ts'), { code: 'BAD_REQUEST', message });
  }
});

const packageNames = fc.stringMatching(/^(@[a-z]{1,5}\/)?[a-z][a-z\d._-]{0,6}$/);
const versions = fc.stringMatching(/^([~^]|>=)?\d(\.\d){0,2}$/);
const spaces = fc.constantFrom('', ' ', '\t', '   ');

property(
  t,
  'a block is read back as it was written, however it is spaced',
  { cases: [fc.dictionary(packageNames, versions, { noNullPrototype: true }), spaces, spaces] },
  (packages, indent, gap) => {
    const items = Object.entries(packages).map(([name, version]) => `"${name}@${version}",`);
    const lines = ['/// script', 'dependencies = [', ...items, ']', '///'];
    const source = lines.map((line) => `${indent}//${gap}${line}${indent}`).join('\n');
    assert.deepEqual(declaredDependencies(source, '/h.ts'), packages);
  },
);

property(
  t,
  'any text in a block gives safe names or a refusal',
  { cases: [fc.string()], runs: 1000 },
  (text) => {
    let names = [];
    try {
      names = Object.keys(declaredDependencies(declaring(text), '/nowhere/h.ts'));
    } catch (error) {
      assert.equal(error.code, 'BAD_REQUEST');
    }
    for (const name of names) assert.match(name, /^(@\w[\w.-]*\/)?\w[\w.-]*$/);
  },
);

t.test('the name is found in a source that does not parse, and never guessed', async (t) => {
  for (const [source, name] of [
    ["new MemoryService({ name: 'Reports' }); }{", 'reports'],
    ['new run.MemoryService({ env: { name: "no" }, "name": `yes`\n memory: 1', 'yes'],
    ["// new MemoryService({ name: 'old' })\nnew MemoryService({ /* name: 'x', */ name: 'new'", 'new'],
    ["new MemoryService({ name: 'prod' + suffix })", undefined],
    ['new MemoryService({ name: `a-${b}` })', undefined],
    ["new MemoryService(options); const user = { name: 'ada' };", undefined],
    ["new MemoryService({ name }); const user = { name: 'ada' };", undefined],
    ["new MemoryService({ name: 'a' }); new MemoryService({ name: 'b' });", undefined],
  ]) {
    t.equal(likelyName(source), name, source);
  }
});

property(t, 'whatever follows the constructor leaves its name as it is', { cases: [fc.string()] }, (rest) =>
  assert.equal(likelyName(`new MemoryService({ name: 'kept' });${rest}`), 'kept'),
);
