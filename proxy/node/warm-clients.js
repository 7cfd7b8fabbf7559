'use strict';
// Warms the network clients of an action that has no samples, so that no activation pays for a first call.

const { setImmediate } = require('node:timers/promises');
const { mentions } = require('./compiling');
const { sdkWarmUps } = require('./sdk');

/** @typedef {(turn: number, signal: AbortSignal) => Promise<void>} WarmUp */

const { fetch } = globalThis;
const LABEL = `${process.env.TRAPEZE_API}/v1/label`;
const NODEMAILER = /\/node_modules\/nodemailer\/.*\/nodemailer\.js$/;
/** All the clients together get this many calls, as they share most of their code. */
const CALLS = 40;
const LONGEST_MILLISECONDS = 1000;

/** @type {WarmUp[]} These are the warm-ups that have gone well. */
let warmUps = [];

/** @type {WarmUp} */
async function warmFetch(_, signal) {
  // The first use of this class makes the pool. One like it leaves no connection open.
  new Headers();
  const dispatcher = new (/** @type {any} */ (globalThis)[Symbol.for('undici.globalDispatcher.1')].constructor)();
  try {
    await (await fetch(LABEL, /** @type {RequestInit} */ ({ dispatcher, signal }))).json();
  } finally {
    await dispatcher.destroy();
  }
}

/** @returns {WarmUp[]} A warm-up that composes a message, and sends it nowhere. */
function mailWarmUps() {
  const nodemailer = Object.values(require.cache).find((loaded) => NODEMAILER.test(loaded?.id ?? ''))?.exports;
  const message = { from: 'a@example.com', to: { name: 'B', address: 'b@example.com' }, subject: 'subject', text: 'text' };
  return nodemailer ? [() => nodemailer.createTransport({ streamTransport: true, buffer: true }).sendMail(message)] : [];
}

/**
 * Runs each warm-up `turns` times. A client that fails, as one that the action has changed may, is left cold.
 * @param {number} turns
 * @param {() => boolean} isWanted
 */
async function runWarmUps(turns, isWanted) {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), 2 * LONGEST_MILLISECONDS);
  for (let turn = 0; turn < turns; turn++) {
    for (const warmUp of warmUps) {
      if (!isWanted()) break;
      try {
        await warmUp(turn, stop.signal);
      } catch {
        warmUps = warmUps.filter((other) => other !== warmUp);
      }
    }
  }
  clearTimeout(timer);
  await setImmediate();
}

/** Call it in the template. */
async function warmClients() {
  warmUps = [...sdkWarmUps(), ...mailWarmUps(), ...(mentions.fetch ? [warmFetch] : [])];
  const enough = Date.now() + LONGEST_MILLISECONDS;
  if (warmUps.length > 0) await runWarmUps(CALLS / warmUps.length, () => Date.now() < enough);
}

/** Makes each warm client's calls again. */
async function callClients() {
  if (warmUps.length > 0) await runWarmUps(3, () => true);
}

module.exports = { callClients, warmClients };
