'use strict';
// One attack, on a thread of its own so that it does not delay the measurement. It runs until it is ended.

const { workerData } = require('node:worker_threads');
const { setTimeout: sleep } = require('node:timers/promises');
const { post } = require('./post');

/** @type {{ url: string, bearer: string, attack: string, clients: number, answers: Int32Array }} */
const { url, bearer, attack, clients, answers } = workerData;

/** @type {Record<string, () => Promise<unknown>>} */
const ATTACKS = {
  // Each client repeats it, so the queue is never empty.
  calls: () => post(url, bearer, { calls: 500 }),
  requests: () => post(url, bearer, {}),
  raises: () => post(url, bearer, { raise: 'card:loud' }),
  logins: () => post(url, `Basic ${btoa(`user${Math.floor(Math.random() * 1000)}:${Math.random()}`)}`, {}),
};

async function repeat() {
  for (;;) {
    await ATTACKS[attack]().catch(() => sleep(10));
    Atomics.add(answers, 0, 1);
  }
}

for (let client = 0; client < clients; client++) repeat();
