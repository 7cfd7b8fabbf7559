'use strict';
// Two users store images under one name. Each gets the labels of their own, and of no other.

const assert = require('node:assert/strict');
const path = require('node:path');
const { demo, withDev } = require('../dev');
const { serve } = require('../servers');
const { startStandIns } = require('./stand-ins');

/**
 * @param {import('../dev').Dev} dev
 * @param {string} photos
 */
async function play(dev, photos) {
  /** @type {(user: string, action: string, parameters: object, expected: RegExp) => Promise<void>} */
  const step = async (user, action, parameters, expected) => {
    const result = await dev.caller(`user:${user}`)(action, parameters);
    const labels = result.body?.labels?.map((/** @type {any} */ it) => `${it.name} ${it.confidence.toFixed(0)}%`);
    const said = labels?.join(', ') ?? JSON.stringify(result.body ?? result);
    console.log(`${user.padEnd(5)} ${action} ${Object.values(parameters).join(' ')}\n      ${said}`);
    assert.match(said, expected);
  };
  await step('alice', 'save', { url: `${photos}/chelsea.png`, name: 'mine' }, /"bytes":\d+/);
  await step('alice', 'analyse', { name: 'mine' }, /^(tabby|tiger cat|Egyptian cat)/);
  await step('bob', 'analyse', { name: 'mine' }, /there is no such image/);
  await step('bob', 'save', { url: `${photos}/coffee.png`, name: 'mine' }, /"bytes":\d+/);
  await step('bob', 'analyse', { name: 'mine' }, /^(espresso|cup)/);
  await step('alice', 'analyse', { name: 'mine' }, /^(tabby|tiger cat|Egyptian cat)/);

  await step('bob', 'save', { url: `${photos}/README.txt`, name: 'text' }, /"bytes":\d+/);
  await step('bob', 'analyse', { name: 'text' }, /not a whole JPEG or PNG/);
  let requests = 0;
  const unlisted = await serve((_, response) => response.end(String(++requests)));
  await step('bob', 'save', { url: `${unlisted.url}/leak`, name: 'other' }, /does not list it/).finally(unlisted.close);
  assert.equal(requests, 0);
}

demo(async () => {
  const { photos, classifier, close } = await startStandIns();
  const setUp = {
    addresses: { 'http://127.0.0.1:3241': photos, 'http://127.0.0.1:3242': classifier },
    needsPackages: true,
    variables: { AWS_ACCESS_KEY_ID: 'local', AWS_SECRET_ACCESS_KEY: 'local' },
  };
  await withDev(path.join(__dirname, 'app'), setUp, (dev) => play(dev, photos)).finally(close);
});
