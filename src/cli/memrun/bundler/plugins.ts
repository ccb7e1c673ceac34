import { readFile } from 'node:fs/promises';
import type { Plugin } from 'esbuild';
import { messageOf } from '../../../base/errors.js';
import { decodeText } from '../../../base/text.js';
import { RUNTIME_EXPORTS, RUNTIME_KEY } from '../../../run/bundle/contract.js';

/** `csv-parse` of `csv-parse/sync`, and `@scope/name` of `@scope/name/part`. */
export function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}

/** Resolves our own package to the runtime of whichever process hosts the bundle. */
export const hostRuntime: Plugin = {
  name: 'host-runtime',
  setup(build) {
    const modules = new Map<string, readonly string[]>(Object.entries(RUNTIME_EXPORTS));
    build.onResolve({ filter: /^memcloud(\/|$)/ }, ({ path }) => {
      if (modules.has(path)) return { path, namespace: 'host' };
      const text = `A handler can import ${[...modules.keys()].join(' and ')}, but not ${path}.`;
      return { errors: [{ text }] };
    });
    build.onLoad({ filter: /^/, namespace: 'host' }, ({ path }) => ({
      contents: `export const { ${modules.get(path)?.join(', ') ?? ''} } = globalThis[Symbol.for('${RUNTIME_KEY}')];`,
    }));
  },
};

/** Leaves out the packages that npm will install beside the bundle. */
export function declaredPackages(dependencies: Record<string, string>): Plugin {
  return {
    name: 'declared-packages',
    setup(build) {
      build.onResolve({ filter: /^[^./]/ }, ({ path }) =>
        Object.hasOwn(dependencies, packageOf(path)) ? { path, external: true } : undefined,
      );
    },
  };
}

/** Reads the author's own files as editors save them. esbuild knows only UTF-8, and would garble the rest. */
export const savedText: Plugin = {
  name: 'saved-text',
  setup(build) {
    const filter = /\.([cm]?[jt]sx?|json)$/;
    build.onLoad({ filter, namespace: 'file' }, async ({ path, with: attributes }) => {
      if (path.includes('/node_modules/')) return undefined;
      try {
        const contents = decodeText(await readFile(path));
        return { contents, loader: attributes.type === 'json' ? 'json' : 'default' };
      } catch (error) {
        return { errors: [{ text: `Cannot open ${path}: ${messageOf(error)}.` }] };
      }
    });
  },
};
