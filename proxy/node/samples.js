'use strict';
// Keeps samples from leaving anything in the template but warm code and what the action itself remembers.

const fs = require('node:fs');
const { setImmediate, setTimeout } = require('node:timers/promises');
const addon = require('./addon');
const seeds = require('./seeds');
const { shimTransport } = require('./warm-up');

const SCRATCH = String(process.env.TMPDIR);
/** Connections get this long to close, and short timers this long to fire. */
const SETTLE_MILLISECONDS = 250;
const OF_A_SAMPLE = /^(__OW_|TRAPEZE_WARM_UP$)/;

/** @type {{ descriptors: number[], files: string, timers: number, env: NodeJS.ProcessEnv } | undefined} */
let before;

const countTimers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;

/** @returns {string} Any change to the scratch directory changes this. */
function describeScratch() {
  const names = fs.readdirSync(SCRATCH, { recursive: true, encoding: 'utf8' }).sort();
  const stats = names.map((name) => fs.lstatSync(`${SCRATCH}/${name}`));
  return JSON.stringify([names, stats.map((it) => it.isDirectory() || [it.size, it.mtimeMs])]);
}

/** @returns {number[]} */
function newDescriptors() {
  const kept = shimTransport()?.idleConnection()?.descriptor;
  return addon.openDescriptors().filter((it) => it !== kept && !before?.descriptors.includes(it));
}

/** Ends the connections that clients keep alive. A copy has none, so this also warms the way to a new one. */
async function hangUp() {
  if (newDescriptors().filter((it) => addon.hangUp(it)).length === 0) return;
  await setImmediate();
  await setImmediate();
}

/** Notes the state that the warm-up is to leave. */
async function begin() {
  if (before) return;
  // The proxy has ended any connection that loading made.
  await setImmediate();
  await setImmediate();
  before = { descriptors: addon.openDescriptors(), files: describeScratch(), timers: countTimers(), env: { ...process.env } };
}

/** @param {number} round */
async function beginSample(round) {
  await begin();
  await hangUp();
  seeds.beginRound(round);
}

/** @returns {Promise<string | undefined>} What the warm-up has left behind; it completes "the action …". */
async function end() {
  if (!before) return undefined;
  const { files, timers, env } = before;
  const isBusy = () => newDescriptors().some((it) => addon.hangUp(it)) || countTimers() > timers;
  for (const giveUp = Date.now() + SETTLE_MILLISECONDS; isBusy() && Date.now() < giveUp; ) await setTimeout(1);
  for (const name of Object.keys(process.env).filter((name) => OF_A_SAMPLE.test(name))) {
    if (name in env) process.env[name] = env[name];
    else delete process.env[name];
  }
  if (countTimers() > timers) return 'leaves a timer running, which would fire in every activation';
  return describeScratch() === files ? undefined : 'leaves files in the scratch directory';
}

module.exports = { begin, beginSample, end };
