// The direction of imports in src/. `npm run lint:imports` checks it. Type imports and dynamic imports count too.

const SHARED = ['base', 'platform', 'protocol'];

/** The folders of src/, and the others that each may import. */
const LAYERS = {
  base: [],
  platform: ['base'],
  protocol: ['base'],
  dashboard: ['base', 'protocol'],
  store: ['base', 'protocol'],
  sdk: SHARED,
  p2p: SHARED,
  pool: ['base', 'protocol', 'store', 'p2p'],
  cache: [...SHARED, 'p2p'],
  run: [...SHARED, 'sdk', 'p2p', 'pool', 'cache'],
  memory: SHARED,
  daemon: [...SHARED, 'store', 'p2p', 'pool', 'run'],
  cli: [...SHARED, 'sdk', 'run', 'memory', 'daemon'],
};

/**
 * The subfolders of each folder, lowest first. Each may import those before it. The files that lie directly in a
 * folder wire its subfolders together, so they come last, unless a `.` gives them another place.
 */
const SUBFOLDERS = {
  platform: ['.', 'services'],
  memory: [
    'shared',
    'api',
    'text',
    'capture',
    'storage',
    'summaries',
    'toc',
    'knowledge',
    'config',
    'core',
    'jobs',
    'server',
  ],
  'memory/knowledge': ['api', 'rules', 'documents', 'llm', 'tables', 'search', 'operations', 'steps'],
  p2p: ['transport', 'membership', 'rpc', 'links', 'pairing', 'discovery'],
  pool: ['model', 'placement', 'cluster', 'watch', 'replica', 'large', 'client', 'repair', 'primary'],
  cache: ['model', 'origins', 'disk', 'peers'],
  run: ['handler', 'serve', 'sdk', 'bundle', 'worker', 'node'],
  'run/node': ['model', 'cluster', 'hosting', 'deploy', 'routing', 'jobs'],
  daemon: [
    'config',
    'pressure',
    'clients',
    'paging',
    'near-cache',
    'metrics',
    'handlers',
    'commands',
    'redis',
    'http',
  ],
  'daemon/redis': ['resp', 'execution', 'commands'],
  cli: ['kit', 'memcli', 'memrun', 'memory'],
  'cli/memcli': ['shared', 'paging', 'data', 'members', 'node'],
  'cli/memrun': ['shared', 'bundler', 'commands'],
  'cli/memory': ['shared', 'commands'],
  dashboard: ['browser', 'model', 'hooks', 'parts', 'joining', 'keys', 'pool', 'services'],
};

function layerRule([layer, allowed]) {
  return {
    name: 'layers',
    comment: `src/${layer} may import ${allowed.join(', ') || 'no other folder'}.`,
    from: { path: `^src/${layer}/` },
    to: { path: '^src/', pathNot: `^src/(${[layer, ...allowed].join('|')})/` },
  };
}

function subfolderRules([folder, order]) {
  const pathOf = (name) => (name === '.' ? `^src/${folder}/[^/]+$` : `^src/${folder}/${name}/`);
  return order.map((name, index) => ({
    name: 'subfolders',
    comment: `Imports within src/${folder} point down this list, which starts at the bottom: ${order.join(', ')}.`,
    from: { path: pathOf(name) },
    to: { path: `^src/${folder}/`, pathNot: order.slice(0, index + 1).map(pathOf) },
  }));
}

export default {
  forbidden: [
    { name: 'cycles', from: {}, to: { circular: true } },
    ...Object.entries(LAYERS).map(layerRule),
    ...Object.entries(SUBFOLDERS).flatMap(subfolderRules),
    {
      name: 'unlisted-folder',
      comment: 'Add the folder to LAYERS in .dependency-cruiser.js.',
      from: { path: '^src/', pathNot: `^src/(${Object.keys(LAYERS).join('|')})/` },
      to: {},
    },
    {
      name: 'libp2p',
      comment: 'Only src/p2p uses libp2p.',
      from: { pathNot: '^src/p2p/' },
      to: { path: 'libp2p' },
    },
    {
      name: 'pool-network',
      comment: 'The pool sees the network through src/p2p/rpc alone, so that the simulation can replace it.',
      from: { path: '^src/pool/' },
      to: { path: '^src/p2p/', pathNot: '^src/p2p/rpc/' },
    },
    {
      name: 'light-clients',
      comment: 'The SDK and memcli start quickly because they load none of the node.',
      from: { path: '^src/(sdk/index|cli/memcli/main)\\.ts$' },
      to: { path: '^src/(store|p2p|pool|cache|run|memory)/', reachable: true },
    },
  ].map((rule) => ({ severity: 'error', ...rule })),
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default'],
    },
  },
};
