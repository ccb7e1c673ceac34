// The binary's JavaScript. Node runs one CommonJS script from a binary, and loads no other module from it.
import { resolve } from 'node:path';
import { Script } from 'node:vm';
import { build } from 'esbuild';
import { lazyStringWidth } from '../lazy-string-width.js';

const common = {
  bundle: true,
  write: false,
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  logLevel: 'warning',
};

/** Gives every module that imports platform/shipped.ts the binary's form of it. */
const shippedInBinary = {
  name: 'shipped-in-binary',
  setup(build) {
    build.onResolve({ filter: /\/shipped\.js$/ }, ({ path, resolveDir }) =>
      resolve(resolveDir, path) === resolve('src/platform/shipped.js')
        ? { path: resolve('src/platform/shipped-binary.ts') }
        : undefined,
    );
  },
};

export async function bundleBoot() {
  const { outputFiles } = await build({ ...common, entryPoints: ['src/cli/binary-boot.ts'] });
  return outputFiles[0].text;
}

/** All the programs, as the function that src/cli/binary-boot.ts calls. A module still runs only when it is imported. */
export async function bundlePrograms() {
  const { outputFiles, metafile } = await build({
    ...common,
    entryPoints: ['src/cli/binary-main.ts'],
    metafile: true,
    plugins: [shippedInBinary, lazyStringWidth],
    // msgpackr's entry for Node loads an optional addon.
    alias: { msgpackr: './node_modules/msgpackr/index.js' },
    // better-sqlite3 searches for its addon with this, unless it is told the path.
    external: ['bindings'],
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__fileUrl' },
    // esbuild looks for its own folder only when it is not told where its executable is.
    logOverride: { 'require-resolve-not-external': 'silent' },
    legalComments: 'none',
    minifyWhitespace: true,
  });
  const source = `(function (require, __filename) { 'use strict';
const __fileUrl = require('node:url').pathToFileURL(__filename).href;
${outputFiles[0].text}})`;
  const script = new Script(source, { filename: 'memcloud:main.js' }); // As in src/platform/script-name.ts.
  return { source, cache: script.createCachedData(), inputs: Object.keys(metafile.inputs) };
}
