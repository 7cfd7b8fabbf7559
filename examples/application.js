'use strict';
// For the demos: a copy of an application, and ways to call it, wherever it runs.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

/**
 * @typedef {object} Running
 * @property {string} app The copy.
 * @property {string} api Where its web actions are.
 * @property {NodeJS.ProcessEnv} env For any `trapeze` command that is to share its state.
 * @property {(label: string) => string} token
 * @property {(label: string) => (action: string, parameters?: object) => Promise<any>} caller
 *   Calls web actions at that label, and gives the result or `{ error }`.
 */

/** @type {(file: string, change: (text: string) => string) => void} */
function edit(file, change) {
  fs.writeFileSync(file, change(fs.readFileSync(file, 'utf8')));
}

/** @type {(from: string, to: string, addresses: Record<string, string>) => void} */
function copy(from, to, addresses) {
  fs.cpSync(from, to, { recursive: true });
  for (const file of ['trapeze.toml', 'policy.toml'].map((name) => path.join(to, name)).filter(fs.existsSync)) {
    edit(file, (text) => text.replace(/http:\/\/[\d.:]+/g, (address) => addresses[address] ?? address));
  }
}

/** @type {(url: string, authorization: string, parameters: object) => Promise<any>} */
async function post(url, authorization, parameters) {
  const headers = { authorization, 'content-type': 'application/json' };
  return (await fetch(url, { method: 'POST', headers, body: JSON.stringify(parameters) })).json();
}

/** @type {(app: string, api: string, env: NodeJS.ProcessEnv) => Running} */
function running(app, api, env) {
  /** @type {Running['token']} */
  const token = (label) => execFileSync('trapeze', ['token', '--policy', path.join(app, 'policy.toml'), '--label', label], { env, encoding: 'utf8' }).trim();
  return {
    app, api, env, token,
    caller(label) {
      const bearer = `Bearer ${token(label)}`;
      return async (action, parameters = {}) => {
        const answer = await post(`${api}/${action}.json`, bearer, parameters);
        // With this extension, OpenWhisk passes on a failure's status and body as they are.
        return answer.statusCode >= 400 && answer.body?.error !== undefined ? answer.body : answer;
      };
    },
  };
}

module.exports = { copy, edit, post, running };
