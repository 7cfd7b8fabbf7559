'use strict';
// Bundles each action in src/ with its packages. Run by itself, it writes dist/ in this folder.

const path = require('node:path');
const { install } = require('../packages');

/** @param {string} app The application's folder, or a copy of it. */
function build(app) {
  install();
  require('esbuild').buildSync({
    entryPoints: ['api', 'pay', 'webhook', 'notice', 'nightly'].map((name) => path.join(__dirname, 'src', `${name}.ts`)),
    outdir: path.join(app, 'dist'), bundle: true, platform: 'node', target: 'node20', external: ['trapeze'], logLevel: 'error',
  });
}

if (require.main === module) build(__dirname);

module.exports = { build };
