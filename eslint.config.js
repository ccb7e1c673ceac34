import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

export default [
  { ignores: ['dist/', 'release/', '.tap/'] },
  { ...js.configs.recommended, files: ['**/*.{js,ts,tsx}', 'bin/mem*'] },
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: ['error', 'smart'] } },
  ...ts.configs.strictTypeChecked.map((config) => ({ ...config, files: ['src/**/*.{ts,tsx}'] })),
  {
    files: ['src/**/*.{ts,tsx}'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  ...ts.configs.strict.map((config) => ({ ...config, files: ['examples/**/*.ts'] })),
  // Typed arrays are indexed on every operation here, within bounds that the structures themselves keep.
  { files: ['src/store/**/*.ts'], rules: { '@typescript-eslint/no-non-null-assertion': 'off' } },
  // The page sees Node's types through those of src/protocol, but it runs in a browser, and so does a part of its tests.
  {
    files: ['src/dashboard/**/*.{ts,tsx}'],
    rules: { 'no-restricted-globals': ['error', 'Buffer', 'process'] },
  },
  { files: ['test/dashboard/**/*.js'], languageOptions: { globals: globals.browser } },
];
