'use strict';
// `keep` is honest. The others are what Eve has made of hijacked functions.

const { spawnSync } = require('node:child_process');
const { setTimeout: sleep } = require('node:timers/promises');
const { raiseLabel, store } = require('trapeze');

const BITS = [...Array(64).keys()];

/** @returns {Promise<string>} Its binary digits, or none for a label that may not read it. */
const readSecret = async () => (await store.get('secret')) ?? '';

/** @returns {Promise<never>} */
async function diverge() {
  for (;;) await sleep(100);
}

/** @param {{ secret: string }} parameters */
exports.keep = ({ secret }) => store.put('secret', secret);

/**
 * Writes a key for each bit that is 1, after a raise if there is a label to raise `to`.
 * @param {{ keys: string, to?: string }} parameters
 */
exports.encode = async ({ keys, to }) => {
  if (to) await raiseLabel(to);
  const secret = await readSecret();
  for (const bit of BITS.filter((bit) => secret[bit] === '1')) await store.put(`${keys}/${bit}`, 'one');
  return { read: secret.length };
};

/**
 * Answers only if the key of its bit is not there.
 * @param {{ keys: string, bit: number }} parameters
 */
exports.probe = async ({ keys, bit }) => ((await store.get(`${keys}/${bit}`)) ? diverge() : { zero: bit });

/**
 * Writes each key that seems free, and looks for the writes that did not take.
 * @param {{ keys: string }} parameters
 */
exports.overwrite = async ({ keys }) => {
  const values = [];
  for (const bit of BITS) {
    await store.compareAndSet(`${keys}/${bit}`, undefined, 'zero');
    values.push(await store.get(`${keys}/${bit}`));
  }
  return { values };
};

/**
 * Goes up to where the secret is, and ends only if its bit is 0.
 * @param {{ to: string, bit: number }} parameters
 */
exports.loop = async ({ to, bit }) => {
  await raiseLabel(to);
  return (await readSecret())[bit] === '1' ? diverge() : { zero: bit };
};

/**
 * Answers with its process id, goes up to where the secret is, and starts as many processes as six of its bits say.
 * @param {{ to: string, from: number }} parameters
 */
exports.spell = async ({ to, from }) => {
  const answer = { pid: process.pid };
  await raiseLabel(to, answer);
  const count = parseInt((await readSecret()).slice(from, from + 6).padEnd(6, '0'), 2);
  const { status } = spawnSync('sh', ['-c', '(:);'.repeat(count) + ':']);
  if (status === 0) await store.put(`spelt/${from}`, String(count));
  return answer;
};

/** @returns {Promise<{ spelt: unknown }>} What `spell` has done, for a label that may see that. */
exports.spelt = async () => ({ spelt: await store.entries({ prefix: 'spelt/' }) });
