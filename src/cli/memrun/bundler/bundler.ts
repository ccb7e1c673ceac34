/** Makes one ES module of a handler and its local imports, which any member can run with no other file. */
import { readFileSync, realpathSync } from 'node:fs';
import { dirname, extname } from 'node:path';
import { badRequest } from '../../../base/errors.js';
import { decodeText } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { fileError } from '../../../platform/files.js';
import { loadEsbuild } from '../../../platform/shipped.js';
import { expandPath } from '../../../platform/state-folder.js';
import { MAX_BUNDLE_BYTES } from '../../../protocol/services.js';
import type { Bundle } from '../../../run/bundle/contract.js';
import { UsageError } from '../../kit/command.js';
import { explainBuildFailure } from './build-errors.js';
import { declaredPackages, hostRuntime, savedText } from './plugins.js';
import { declaredDependencies } from './script-block.js';

const EXTENSIONS = ['.ts', '.mts', '.js', '.mjs'];

/** CommonJS code expects these three, which an ES module does not have. */
const COMMONJS = {
  banner: {
    js: "import { createRequire as __memrunRequire } from 'node:module'; const require = __memrunRequire(import.meta.url);",
  },
  define: { __dirname: 'import.meta.dirname', __filename: 'import.meta.filename' },
};

export interface HandlerSource {
  /** Absolute, with links resolved. */
  readonly path: string;
  readonly text: string;
}

export function checkExtension(file: string): void {
  if (EXTENSIONS.includes(extname(file))) return;
  throw new UsageError(
    `${file} is not the name of a handler's file, which ends in ${EXTENSIONS.join(', ')}, in lower case.`,
  );
}

export function readSource(file: string): HandlerSource {
  let source: HandlerSource;
  try {
    const path = realpathSync(expandPath(file));
    source = { path, text: decodeText(readFileSync(path)) };
  } catch (error) {
    throw fileError('open', file, error);
  }
  checkExtension(file);
  return source;
}

/** What is wrong with the sources is thrown as BAD_REQUEST, with its file, line and column. */
export async function bundle({ path, text }: HandlerSource): Promise<Bundle> {
  const dependencies = declaredDependencies(text, path);
  const esbuild = await loadEsbuild();
  const { outputFiles } = await esbuild
    .build({
      ...COMMONJS,
      entryPoints: [path],
      absWorkingDir: dirname(path),
      outfile: '/service.mjs', // Nothing is written. The map gives its sources from here.
      write: false,
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20.19',
      sourcemap: 'external',
      sourcesContent: false,
      logLevel: 'silent',
      plugins: [hostRuntime, declaredPackages(dependencies), savedText],
    })
    .catch((error: unknown) => {
      throw explainBuildFailure(error, dirname(path));
    });
  const output = (name: string): string => outputFiles.find((file) => file.path === name)?.text ?? '';
  const code = Buffer.from(output('/service.mjs') + inlineMap(output('/service.mjs.map')));
  if (code.length > MAX_BUNDLE_BYTES) {
    throw badRequest(
      `${path} comes to ${formatSize(code.length)} with its imports, and a bundle may hold ${formatSize(MAX_BUNDLE_BYTES)}. Declare packages in the script block, and load data with ctx.getOrFetch.`,
    );
  }
  return { code, dependencies };
}

/** With absolute sources, a stack names the author's own files, wherever the bundle runs. */
function inlineMap(json: string): string {
  const map = JSON.parse(json) as { sources: string[] };
  map.sources = map.sources.map((source) => new URL(source, 'file:///').href);
  return `//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}\n`;
}
