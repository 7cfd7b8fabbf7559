'use strict';
// Warms the network clients that the action uses, so that no activation pays for a first call. In a
// template that teaches V8 their code. In a copy it maps their pages before the request comes.

const { setImmediate, setTimeout: sleep } = require('node:timers/promises');
const addon = require('./addon');
const { sourceMentionsFetch } = require('./compiling');
const { sdkRehearsals } = require('./sdk');

/** @typedef {(turn: number, signal: AbortSignal) => Promise<void>} Rehearsal */

const { fetch } = globalThis;
const LABEL = `${process.env.TRAPEZE_API}/v1/label`;
const NODEMAILER = /\/node_modules\/nodemailer\/.*\/nodemailer\.js$/;
/** Of all the clients together, as they share most of their code. */
const CALLS = 40;
const LONGEST_MILLISECONDS = 1000;

/** @type {Rehearsal[]} Those that have gone well. */
let rehearsals = [];

/** @type {Rehearsal} */
async function rehearseFetch(_, signal) {
  // The first use of this class makes the pool. One like it leaves no connection open.
  new Headers();
  const dispatcher = new (/** @type {any} */ (globalThis)[Symbol.for('undici.globalDispatcher.1')].constructor)();
  try {
    await (await fetch(LABEL, /** @type {RequestInit} */ ({ dispatcher, signal }))).json();
  } finally {
    await dispatcher.destroy();
  }
}

/** @returns {Rehearsal[]} It composes a message, and sends it nowhere. */
function mailRehearsals() {
  const nodemailer = Object.values(require.cache).find((loaded) => NODEMAILER.test(loaded?.id ?? ''))?.exports;
  const message = { from: 'a@example.com', to: { name: 'B', address: 'b@example.com' }, subject: 'subject', text: 'text' };
  return nodemailer ? [() => nodemailer.createTransport({ streamTransport: true, buffer: true }).sendMail(message)] : [];
}

/**
 * A client that fails, as one that the action has changed may, is left cold.
 * @param {number} turns
 * @param {() => boolean} isWanted
 */
async function rehearse(turns, isWanted) {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), 2 * LONGEST_MILLISECONDS);
  for (let turn = 0; turn < turns; turn++) {
    for (const rehearsal of rehearsals) {
      if (!isWanted()) break;
      try {
        await rehearsal(turn, stop.signal);
      } catch {
        rehearsals = rehearsals.filter((other) => other !== rehearsal);
      }
    }
  }
  clearTimeout(timer);
  await setImmediate();
}

/** @returns {Promise<boolean>} Whether there is anything to warm in a copy. */
async function warmTemplate() {
  rehearsals = [...sdkRehearsals(), ...mailRehearsals(), ...(sourceMentionsFetch() ? [rehearseFetch] : [])];
  if (rehearsals.length === 0) return false;
  const [enough, before] = [Date.now() + LONGEST_MILLISECONDS, addon.openDescriptors()];
  await rehearse(CALLS / rehearsals.length, () => Date.now() < enough);
  // An HTTP/2 connection closes only once the shim has answered, and an open one would rule out copies.
  const isClosing = () => addon.openDescriptors().some((descriptor) => !before.includes(descriptor));
  for (const giveUp = Date.now() + LONGEST_MILLISECONDS; isClosing() && Date.now() < giveUp; ) await sleep(1);
  return rehearsals.length > 0;
}

/** @param {() => boolean} isIdle */
const warmCopy = (isIdle) => rehearse(1, isIdle);

module.exports = { warmCopy, warmTemplate };
