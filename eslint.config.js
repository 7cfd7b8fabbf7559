'use strict';

const js = require('@eslint/js');
const globals = require('globals');

module.exports = [
  js.configs.recommended,
  { linterOptions: { reportUnusedDisableDirectives: 'error' } },
  { files: ['**/*.{js,cjs}'], languageOptions: { sourceType: 'commonjs', globals: globals.node } },
  { files: ['**/*.mjs'], languageOptions: { globals: globals.nodeBuiltin } },
  { files: ['examples/*/web/**'], languageOptions: { globals: globals.browser } },
  // An action's entry point need not be exported.
  { files: ['tests/**'], rules: { 'no-unused-vars': ['error', { varsIgnorePattern: '^main$' }] } },
];
