'use strict';
// For the demos: gives actions the packages of `package.json`.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { edit } = require('./application');

const PACKAGES = path.join(__dirname, 'node_modules');

function install() {
  const installed = fs.statSync(path.join(PACKAGES, '.package-lock.json'), { throwIfNoEntry: false });
  if (!installed || installed.mtimeMs < fs.statSync(path.join(__dirname, 'package-lock.json')).mtimeMs) {
    execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], { cwd: __dirname, stdio: 'inherit' });
  }
}

/** @returns {Record<string, string>} What lets actions on this machine use them, as they would those of an image. */
function packageVariables() {
  install();
  return { TRAPEZE_READ: PACKAGES, NODE_PATH: PACKAGES, NODE_NO_WARNINGS: '1', TRAPEZE_PASS_ENV: 'NODE_PATH,NODE_NO_WARNINGS' };
}

/** @type {(file: string, contents?: string) => string} One source, with all that the file requires. */
function bundled(file, contents = fs.readFileSync(file, 'utf8')) {
  const { outputFiles } = require('esbuild').buildSync({
    stdin: { contents, resolveDir: path.dirname(file) }, nodePaths: [PACKAGES], external: ['trapeze'],
    bundle: true, write: false, platform: 'node', minifyWhitespace: true, logLevel: 'error',
  });
  return outputFiles[0].text;
}

/**
 * Puts them in the code of a copy of an application, which then needs no image of its own.
 * @param {string} app
 */
function bundlePackages(app) {
  install();
  const names = Object.keys(JSON.parse(fs.readFileSync(path.join(__dirname, 'package.json'), 'utf8')).dependencies);
  const manifest = fs.readFileSync(path.join(app, 'trapeze.toml'), 'utf8');
  for (const code of new Set([...manifest.matchAll(/^code = "(.+)"/gm)].map(([, name]) => path.join(app, name)))) {
    if (fs.statSync(code).isDirectory()) {
      const sources = fs.readdirSync(code).map((file) => fs.readFileSync(path.join(code, file), 'utf8')).join();
      for (const name of names.filter((name) => sources.includes(`require('${name}')`))) {
        const folder = path.join(code, 'node_modules', name);
        fs.mkdirSync(folder, { recursive: true });
        fs.writeFileSync(path.join(folder, 'index.js'), bundled(require.resolve(name)));
      }
    } else {
      // A pin moves to the bundle only if it matched the source.
      const digest = () => execFileSync('trapeze', ['policy', 'digest', code], { encoding: 'utf8' }).trim();
      const pin = digest();
      fs.writeFileSync(code, bundled(code));
      edit(path.join(app, 'policy.toml'), (text) => text.replace(pin, digest));
    }
  }
}

module.exports = { bundled, bundlePackages, install, packageVariables };
