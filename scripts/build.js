// Bundles the programs and the libraries into dist/, and writes the libraries' types beside them.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import ts from 'typescript';
import { PDF_JS_NOTICE } from './binary/licenses.js';
import { lazyStringWidth } from './lazy-string-width.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const LIBRARIES = { sdk: 'src/sdk/index.ts', run: 'src/run/sdk/index.ts', memory: 'src/memory/index.ts' };
const PROTOS = [
  'src/memory/api/memory.proto',
  'node_modules/@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto',
];

const common = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  sourcesContent: false,
  logLevel: 'warning',
  plugins: [lazyStringWidth],
  // msgpackr's entry for Node loads an optional addon, which a bundle cannot carry.
  alias: { msgpackr: './node_modules/msgpackr/index.js' },
  // Each of these has a binary beside it, and loads when it is first needed.
  external: ['better-sqlite3', 'esbuild'],
};
// CommonJS dependencies call require() for Node's own modules, which an ES module does not have.
const provideRequire =
  "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);";

const program = { ...common, outdir: 'dist', format: 'esm', splitting: true, banner: { js: provideRequire } };

await Promise.all([
  build({ ...program, entryPoints: ['src/cli/main.ts'] }),
  // Among the programs' chunks, each of these is spread over many files, and loading them takes a third of its time.
  ...Object.entries({ memcli: 'src/cli/memcli/main.ts', hook: 'src/cli/memory/commands/hook.ts' }).map(
    ([name, entry]) =>
      build({ ...program, entryPoints: { [name]: entry }, chunkNames: `${name}-part-[hash]` }),
  ),
  // The libraries share their chunks, so that MemCloudError is one class in all. They leave CommonJS
  // packages out, and so need no banner, which would get in the way of their users' own bundlers.
  build({
    ...common,
    entryPoints: LIBRARIES,
    outdir: 'dist',
    chunkNames: 'lib-[hash]',
    format: 'esm',
    splitting: true,
    external: [...common.external, 'undici', 'aws4', '@grpc/grpc-js', 'protobufjs'],
  }),
  build({ ...common, entryPoints: ['src/sdk/index.ts'], outfile: 'dist/sdk.cjs', format: 'cjs' }),
  // One script, which a thread is given as text, and so the single binary can run too.
  build({
    ...common,
    entryPoints: ['src/memory/knowledge/documents/pdf-worker.ts'],
    outfile: 'dist/pdf/worker.js',
    format: 'cjs',
    minify: true,
    sourcemap: false,
    banner: { js: `/*! ${PDF_JS_NOTICE}\n\n${readFileSync('node_modules/unpdf/LICENSE', 'utf8')}*/` },
    logOverride: { 'empty-import-meta': 'silent' }, // PDF.js looks there for files that it can do without.
  }),
  build({
    entryPoints: [
      { in: 'src/dashboard/main.tsx', out: 'app' },
      ...['app.css', 'index.html', 'icon.svg'].map((name) => `src/dashboard/${name}`),
    ],
    outdir: 'dist/dashboard',
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    minify: true,
    banner: { js: `/*! Includes Preact.\n\n${readFileSync('node_modules/preact/LICENSE', 'utf8')}*/` },
    format: 'esm',
    logLevel: 'warning',
  }),
]);

for (const path of PROTOS) cpSync(path, `dist/proto/${basename(path)}`);

// The C ships as text, so that neither building nor installing takes a compiler. See src/cli/memcli/paging/native.ts.
const nativeSources = readdirSync('native', { recursive: true })
  .filter((path) => /\.[ch]$|^build\.sh$/.test(path))
  .sort()
  .map((path) => [path, readFileSync(`native/${path}`, 'utf8')]);
mkdirSync('dist/native');
writeFileSync('dist/native/sources.json', JSON.stringify(Object.fromEntries(nativeSources)));

const { options } = ts.parseJsonConfigFileContent(
  ts.readConfigFile('tsconfig.json', ts.sys.readFile).config,
  ts.sys,
  '.',
);
const declarations = { declaration: true, emitDeclarationOnly: true, noCheck: true, outDir: 'dist/types' };
const { emitSkipped } = ts.createProgram(Object.values(LIBRARIES), { ...options, ...declarations }).emit();
if (emitSkipped) throw new Error('The types could not be written. `npm run typecheck` says why.');
cpSync('dist/types', 'dist/types-cjs', { recursive: true });
writeFileSync('dist/types-cjs/package.json', '{ "type": "commonjs" }\n');
writeFileSync('dist/.built', '');
