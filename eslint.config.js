'use strict';

const js = require('@eslint/js');
const { transformSync } = require('@swc/wasm-typescript');
const globals = require('globals');

// ESLint's parser for TypeScript does not work with TypeScript 7. So the types are replaced by spaces, which keeps
// every line and column, and ESLint checks the rest. The types are left to tsc.
const withoutTypes = {
  preprocess: (text) => [transformSync(text, { mode: 'strip-only' }).code],
  postprocess: (messages) => messages.flat(),
};

module.exports = [
  { ignores: ['**/*.d.ts', 'examples/*/dist/'] },
  js.configs.recommended,
  { linterOptions: { reportUnusedDisableDirectives: 'error' } },
  { files: ['**/*.{js,cjs}'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  { files: ['**/*.mjs'], languageOptions: { globals: globals.nodeBuiltin } },
  { files: ['**/*.ts'], processor: withoutTypes, languageOptions: { globals: globals.nodeBuiltin } },
  { files: ['examples/*/web/**'], languageOptions: { globals: globals.browser } },
  // An action's entry point need not be exported.
  { files: ['tests/**'], rules: { 'no-unused-vars': ['error', { varsIgnorePattern: '^main$' }] } },
];
