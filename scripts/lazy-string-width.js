/**
 * An esbuild plugin. string-width builds a segmenter and a pattern of every emoji as it loads, which takes longer than
 * Node takes to start, and yargs calls it on every run. With this it loads only for text that is not plain ASCII.
 */
const NAME = 'lazy-string-width';

const SHIM = `export default function stringWidth(text, options) {
  return typeof text === 'string' && /^[ -~]*$/.test(text) ? text.length : require('string-width').default(text, options);
}`;

export const lazyStringWidth = {
  name: NAME,
  setup(build) {
    let shims = 0;
    // Packages bring versions of their own, so each import gets its own shim.
    build.onResolve({ filter: /^string-width$/ }, ({ kind, resolveDir }) =>
      kind === 'import-statement'
        ? { namespace: NAME, path: 'shim', suffix: `?${shims++}`, pluginData: resolveDir }
        : undefined,
    );
    build.onLoad({ namespace: NAME, filter: /^/ }, ({ pluginData }) => ({
      contents: SHIM,
      resolveDir: pluginData,
    }));
  },
};
