// Finds unused files and exports, and imports of missing files. An export that only a test uses counts as used.
export default {
  entry: [
    'src/{sdk,run/sdk,memory}/index.ts',
    'src/cli/{main,binary-main,binary-boot,memcli/main}.ts',
    'src/platform/shipped-binary.ts',
    'src/cli/memory/commands/hook.ts',
    'src/memory/knowledge/documents/pdf-worker.ts',
    'src/dashboard/main.tsx',
    '{test,bench,examples,scripts,packaging}/**/*.{js,ts}',
  ],
  project: ['src/**/*.{ts,tsx}'],
  include: ['files', 'unresolved', 'exports', 'types', 'nsExports', 'nsTypes', 'duplicates'],
  ignoreExportsUsedInFile: { interface: true, type: true },
};
