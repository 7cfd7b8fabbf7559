'use strict';
// For the demos: runs an application on `trapeze dev`, with a state directory that is thrown away.

const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');

/**
 * @typedef {object} Dev
 * @property {string} host
 * @property {NodeJS.ProcessEnv} env For any `trapeze` command that is to share its state.
 * @property {(label: string) => string} token
 * @property {(label: string) => (action: string, parameters?: object) => Promise<any>} caller
 *   Calls web actions at that label, and gives the result or `{ error }`.
 */

/**
 * @template T
 * @param {string} app The application's folder.
 * @param {string[]} options For `trapeze dev`.
 * @param {(dev: Dev) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function withDev(app, options, use) {
  const state = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-demo-'));
  const inherited = Object.entries(process.env).filter(([name]) => !/^(TRAPEZE_(?!NODE$)|WSK_)/.test(name));
  const env = { ...Object.fromEntries(inherited), TRAPEZE_STATE_DIR: state, WSK_CONFIG_FILE: path.join(state, 'dev.wskprops') };
  const child = spawn('trapeze', ['dev', app, '--listen', '127.0.0.1:0', ...options], { env, stdio: ['ignore', 'inherit', 'pipe'] });
  const ended = once(child, 'exit').catch(() => {});
  try {
    const host = `http://${await address(child)}`;
    /** @type {Dev['token']} */
    const token = (label) =>
      execFileSync('trapeze', ['token', '--policy', path.join(app, 'policy.toml'), '--label', label], { env, encoding: 'utf8' }).trim();
    return await use({ host, env, token, caller: (label) => caller(host, token(label)) });
  } finally {
    child.kill();
    await ended;
    fs.rmSync(state, { recursive: true, force: true });
  }
}

/**
 * @param {import('node:child_process').ChildProcess} child
 * @returns {Promise<string>}
 */
function address(child) {
  return new Promise((resolve, reject) => {
    let log = '';
    child.stderr?.on('data', (bytes) => {
      log = (log + bytes).slice(-10000);
      const found = /^trapeze: listening on (.+)\n/m.exec(log);
      if (found) resolve(found[1]);
    });
    child.on('error', () => reject(new Error('there is no `trapeze` on PATH')));
    child.on('close', () => reject(new Error(`trapeze dev did not start:\n${log}`)));
  });
}

/** @type {(host: string, token: string) => ReturnType<Dev['caller']>} */
const caller = (host, token) => async (action, parameters = {}) => {
  const response = await fetch(`${host}/api/v1/web/guest/default/${action}.json`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    body: JSON.stringify(parameters),
  });
  return response.json();
};

module.exports = { withDev };
