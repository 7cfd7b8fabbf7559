'use strict';
// For the demo and the tests: runs the helpdesk on `trapeze dev`, with its issuer and its payment provider.

const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { edit } = require('../application');
const { withDev } = require('../dev');
const { build } = require('./build');
const { startIssuer } = require('./stand-ins/issuer');
const { startProvider } = require('./stand-ins/provider');

/**
 * @typedef {{ status: number, body: any }} Answer
 * @typedef {(request: string, body?: object, headers?: Record<string, string>) => Promise<Answer>} Send
 *   The request is a method and a path that begins with the action, as in `GET /api/orgs/1/invoices`.
 * @typedef {{ email: string, token: string, send: Send }} User
 *
 * @typedef {object} Helpdesk
 * @property {import('../dev').Dev} dev
 * @property {import('./stand-ins/provider').Provider} provider
 * @property {(email: string, claims?: object) => User} logIn
 * @property {Send} anonymous
 * @property {(words: string[], input?: string) => string} trapeze Runs an operator's command, and gives its output.
 * @property {(when: string) => Promise<void>} reschedule Changes when the nightly job runs.
 */

/** @type {(api: string, token?: string) => Send} */
const sender = (api, token) => async (request, body, headers) => {
  const [method, route] = request.split(' ');
  const login = token && { authorization: `Bearer ${token}` };
  const response = await fetch(api + route, { method, headers: { 'content-type': 'application/json', ...login, ...headers }, body: JSON.stringify(body) });
  const text = await response.text();
  return { status: response.status, body: response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : text };
};

/**
 * @template T
 * @param {(helpdesk: Helpdesk) => Promise<T>} use
 * @param {(app: string) => void} [prepare] Changes the copy before it starts.
 * @returns {Promise<T>}
 */
async function withHelpdesk(use, prepare) {
  const [issuer, provider] = await Promise.all([startIssuer(), startProvider()]);
  const addresses = { 'http://127.0.0.1:3241': issuer.url, 'http://127.0.0.1:3242': provider.url };
  // Four requests run at once. More would only spend time on cold starts.
  const options = ['--proxies', '16'];
  try {
    return await withDev(__dirname, { options, addresses, prepare: (app) => (build(app), prepare?.(app)) }, (dev) => {
      /** @type {Helpdesk['trapeze']} */
      const trapeze = (words, input) => execFileSync('trapeze', words, { cwd: dev.app, env: dev.env, input, encoding: 'utf8', stdio: 'pipe' }).trim();
      trapeze(['secret', 'set', 'pay'], provider.key);
      trapeze(['secret', 'set', 'webhook'], provider.signingSecret);
      return use({
        dev, provider, trapeze,
        anonymous: sender(dev.api),
        logIn(email, claims) {
          const token = issuer.logIn(email, claims);
          return { email, token, send: sender(dev.api, token) };
        },
        reschedule: (when) => dev.reload(() => edit(path.join(dev.app, 'trapeze.toml'), (text) => text.replace(/when = ".*?"/, `when = "${when}"`))),
      });
    });
  } finally {
    issuer.close();
    provider.close();
  }
}

module.exports = { withHelpdesk };
