'use strict';
// Runs the whole shop on this machine: the application, its users, the card authority and the page.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { withDev } = require('../dev');
const { serve } = require('../servers');
const { startAuthority } = require('./authority');
const { Shopper } = require('./shopper');

const USERS = { owen: 'owner', peter: 'photographer:peter', paul: 'photographer:paul', alice: 'client:alice', bob: 'client:bob' };
const PASSWORD = 'hello-retail';
/** @type {Record<string, string>} */
const TYPES = { '.html': 'text/html', '.css': 'text/css', '.mjs': 'text/javascript' };

/**
 * @typedef {object} Shop
 * @property {import('../dev').Dev} dev
 * @property {Record<keyof typeof USERS, InstanceType<typeof Shopper>>} users
 * @property {string} page Its address.
 * @property {object[]} charges All that the card authority has been sent.
 * @property {() => string[]} mail Each message so far.
 */

/**
 * The page is no action: the owner confirms releases there, so it must be out of hijacked code's reach.
 * @param {string} api
 */
function servePage(api) {
  const files = fs.readdirSync(path.join(__dirname, 'web'));
  return serve((request, response) => {
    const name = request.url === '/' ? 'index.html' : (request.url ?? '').slice(1);
    response.setHeader('content-security-policy', `default-src 'self'; img-src data:; connect-src 'self' ${new URL(api).origin}`);
    if (name === 'settings.json') response.end(JSON.stringify({ api }));
    else if (files.includes(name)) response.setHeader('content-type', TYPES[path.extname(name)]).end(fs.readFileSync(path.join(__dirname, 'web', name)));
    else response.writeHead(404).end();
  });
}

/**
 * @template T
 * @param {(shop: Shop) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function withShop(use) {
  const authority = await startAuthority();
  const setUp = { addresses: { 'http://127.0.0.1:3240': authority.url }, needsPackages: true };
  return withDev(__dirname, setUp, async (dev) => {
    for (const [name, label] of Object.entries(USERS)) {
      const options = ['--policy', path.join(dev.app, 'policy.toml'), '--label', label, '--email', `${name}@example.com`];
      execFileSync('trapeze', ['user', 'add', name, ...options], { env: dev.env, input: PASSWORD, stdio: 'pipe' });
    }
    const users = Object.fromEntries(Object.entries(USERS).map(([name, label]) => [name, new Shopper(dev.api, dev.token(label))]));
    const outbox = path.join(dev.state, 'outbox');
    const names = () => (fs.existsSync(outbox) ? fs.readdirSync(outbox).filter((name) => name.endsWith('.eml')) : []);
    const mail = () => names().sort().map((name) => fs.readFileSync(path.join(outbox, name), 'utf8'));
    const page = await servePage(dev.api);
    return use({ dev, users: /** @type {Shop['users']} */ (users), page: page.url, charges: authority.charges, mail }).finally(page.close);
  }).finally(authority.close);
}

module.exports = { PASSWORD, USERS, withShop };
