'use strict';
// A stand-in for a payment provider. One key opens all its accounts, and it signs its notices.

const { createHmac, randomBytes } = require('node:crypto');
const { text } = require('node:stream/consumers');
const { serve } = require('../../servers');

/**
 * @typedef {object} Provider
 * @property {string} url
 * @property {() => void} close
 * @property {string} key
 * @property {string} signingSecret
 * @property {{ route: string, account: string, hasKey: boolean, body: string }[]} requests All that it has been sent.
 * @property {(webhook: string, notice: object, secret?: string) => Promise<Response>} notify
 */

/** @returns {Promise<Provider>} */
async function startProvider() {
  const [key, signingSecret] = ['sk', 'whsec'].map((kind) => `${kind}_${randomBytes(12).toString('hex')}`);
  /** @type {Provider['requests']} */
  const requests = [];
  /** @type {Map<string, string>} */
  const payments = new Map();
  const server = await serve(async (request, response) => {
    const { method, url, headers } = request;
    const [route, account, hasKey] = [`${method} ${url}`, String(headers['pay-account']), headers.authorization === `Bearer ${key}`];
    requests.push({ route, account, hasKey, body: await text(request).catch(() => '') });
    if (!hasKey) return void response.writeHead(401).end();
    // Any other route shows the account's settings, key and all, so the policy must not allow it.
    if (route !== 'POST /v1/payments') return void response.end(JSON.stringify({ account, key }));
    const attempt = `${account} ${headers['idempotency-key'] ?? requests.length}`;
    if (!payments.has(attempt)) payments.set(attempt, `pay_${randomBytes(4).toString('hex')}`);
    response.end(JSON.stringify({ id: payments.get(attempt) }));
  });
  return {
    ...server, key, signingSecret, requests,
    notify(webhook, notice, secret = signingSecret) {
      const body = JSON.stringify(notice);
      const headers = { 'content-type': 'application/json', 'pay-signature': createHmac('sha256', secret).update(body).digest('hex') };
      return fetch(webhook, { method: 'POST', headers, body });
    },
  };
}

module.exports = { startProvider };
