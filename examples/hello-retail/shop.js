'use strict';
// Runs the whole shop: the application, its users, the card authority and the page.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { edit } = require('../application');
const { withDeployed } = require('../deployed');
const { withDev } = require('../dev');
const { serve } = require('../servers');
const { startAuthority } = require('./authority');
const { startRelay } = require('./relay');
const { Shopper } = require('./shopper');

const USERS = { owen: 'owner', peter: 'photographer:peter', paul: 'photographer:paul', alice: 'client:alice', bob: 'client:bob' };
const PASSWORD = 'hello-retail';
/** @type {Record<string, string>} */
const TYPES = { '.html': 'text/html', '.css': 'text/css', '.mjs': 'text/javascript' };

/**
 * @typedef {object} Shop
 * @property {import('../application').Running} dev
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

/** @type {(app: string) => void} On OpenWhisk a charge may wait for two cold starts, on a busy machine. */
function allowForColdStarts(app) {
  edit(path.join(app, 'workflows/purchase.json'), (text) => text.replace('"TimeoutSeconds": 10', '"TimeoutSeconds": 25'));
  edit(path.join(app, 'policy.toml'), (text) => text.replace('raise_wait = "3s"', 'raise_wait = "10s"'));
}

/** @type {(state: string) => string[]} */
function readOutbox(state) {
  const outbox = path.join(state, 'outbox');
  const names = fs.existsSync(outbox) ? fs.readdirSync(outbox).filter((name) => name.endsWith('.eml')) : [];
  return names.sort().map((name) => fs.readFileSync(path.join(outbox, name), 'utf8'));
}

/**
 * @template T
 * @param {import('../application').Running} dev
 * @param {Pick<Shop, 'charges' | 'mail'>} outside
 * @param {(shop: Shop) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function open(dev, outside, use) {
  /** @type {(...words: string[]) => unknown} */
  const user = (...words) => execFileSync('trapeze', ['user', ...words], { env: dev.env, input: words[0] === 'add' ? PASSWORD : undefined, stdio: 'pipe' });
  const page = await servePage(dev.api);
  /** @type {Record<string, InstanceType<typeof Shopper>>} */
  const users = {};
  try {
    for (const [name, label] of Object.entries(USERS)) {
      user('add', name, '--policy', path.join(dev.app, 'policy.toml'), '--label', label, '--email', `${name}@example.com`);
      users[name] = new Shopper(dev.api, dev.token(label));
    }
    return await use({ dev, users: /** @type {Shop['users']} */ (users), page: page.url, ...outside });
  } finally {
    page.close();
    for (const name of Object.keys(users)) user('remove', name);
  }
}

/**
 * @template T
 * @param {(shop: Shop) => Promise<T>} use
 * @param {import('../openwhisk').OpenWhisk} [openWhisk] By default it runs on `trapeze dev`.
 * @returns {Promise<T>}
 */
async function withShop(use, openWhisk) {
  const relay = openWhisk && (await startRelay());
  const { url, charges, close } = await startAuthority(0, openWhisk?.address);
  const setUp = { addresses: { 'http://127.0.0.1:3240': url }, needsPackages: true };
  try {
    if (relay) return await withDeployed(openWhisk, __dirname, { ...setUp, prepare: allowForColdStarts }, (deployed) => open(deployed, { charges, mail: () => relay.messages }, use));
    // Each delivery under way takes a container, and a cold start costs more than many deliveries.
    return await withDev(__dirname, { ...setUp, options: ['--concurrency', '4'] }, (dev) => open(dev, { charges, mail: () => readOutbox(dev.state) }, use));
  } finally {
    close();
    relay?.close();
  }
}

module.exports = { allowForColdStarts, PASSWORD, USERS, withShop };
