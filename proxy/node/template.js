'use strict';
// Prepares this process to be a template, and wakes each copy of it. What is checked here keeps
// actions correct. What keeps their callers apart is checked by the sandbox.

const fs = require('node:fs');
const { setImmediate, setTimeout } = require('node:timers/promises');
const addon = require('./addon');
const { holdCompilers, makeMachineCode, mentions, noteSource, stopCompilingAhead } = require('./compiling');
const { exercise, useLocales } = require('./exercise');
const heap = require('./heap');
const { loosen, parseNewStrings } = require('./parameters');
const { compilePatterns } = require('./patterns');
const random = require('./random');
const samples = require('./samples');
const seeds = require('./seeds');
const { shimTransport, warmRun, warmShim } = require('./warm-up');
const { awaitRest, describeWork, findHelpers, listThreads } = require('./threads');
const { callClients, warmClients } = require('./warm-clients');

const SCRATCH = process.env.TMPDIR;
/** V8 gathers feedback about a function only after some calls. */
const WARM_UP_TURNS = 30;
const SHIM_MILLISECONDS = 20;
const SHORTCUTS = 64;
/** An action that takes less of the heap than this is too small to gain from a general warm-up. */
const SMALL_ACTION_BYTES = 400_000;
/** An activation runs this long before V8 compiles machine code for it. */
const HOLD_MILLISECONDS = { warm: 20, cold: 5 };
/** A warm-up may use up this share of the memory limit. */
const SHARE_OF_MEMORY = 1 / 4;
/** Work that was begun at load, and not awaited, may take this long to finish. */
const SETTLE_MILLISECONDS = 1000;

/** @type {{ descriptors: number[], nodeThreads: string[], poolThreads: string[] }} This is what Node has with no action loaded. */
let own;
let hasSamples = false;
let memoryBytes = 0;
let heapBeforeLoading = 0;
let isLarge = false;
/** @type {string | undefined} This is the work of libuv's threads before the first sample. */
let poolWork;
let needsPool = false;

/**
 * Lists the open descriptors. It leaves out a file that one of Node's own threads has open for a
 * moment, as to count the processors.
 * @param {(number | undefined)[]} except
 * @returns {number[]}
 */
function lastingDescriptors(except) {
  const found = addon.openDescriptors().filter((descriptor) => !except.includes(descriptor));
  if (found.length === 0) return found;
  awaitRest(listThreads());
  return addon.openDescriptors().filter((descriptor) => found.includes(descriptor));
}

/** Notes what Node itself has open and running. Call it before the action loads. */
async function prepare() {
  random.takeOver();
  const nodeThreads = listThreads();
  // This starts libuv's threads, which it starts again in each copy that needs them.
  await new Promise((done) => fs.access(__filename, done));
  const poolThreads = listThreads().filter((id) => !nodeThreads.includes(id));
  own = { descriptors: lastingDescriptors([]), nodeThreads, poolThreads };
}

/**
 * @param {number} descriptor
 * @returns {string}
 */
function describeDescriptor(descriptor) {
  const target = fs.readlinkSync(`/proc/self/fd/${descriptor}`);
  return target.startsWith('/') ? JSON.stringify(target) : `a ${/\w+/.exec(target.replace('anon_inode', ''))}`;
}

/** @param {{ hasSamples: boolean, memoryBytes: number }} load */
function beforeLoading(load) {
  ({ hasSamples, memoryBytes } = load);
  heapBeforeLoading = hasSamples ? 0 : heap.measure();
  makeMachineCode(!hasSamples);
  seeds.watch();
}

/** @returns {Promise<string | undefined>} Why a copy would not work; it completes "the action …". */
async function findObstacle() {
  const giveUp = Date.now() + SETTLE_MILLISECONDS;
  // This also leaves libuv's polling, from within which it cannot be forked.
  await setImmediate();
  // That may have sent a call which the action did not await. The proxy must have seen it before it hears the answer.
  while (shimTransport()?.isBusy() && Date.now() < giveUp) await setTimeout(1);
  while (addon.pendingRequests() > 0) {
    if (Date.now() > giveUp) return 'still has file or crypto work under way after it has loaded';
    await setTimeout(1);
  }
  if (listThreads().length !== own.nodeThreads.length + own.poolThreads.length) return 'keeps a thread running';
  if (process.getActiveResourcesInfo().includes('ProcessWrap')) return 'keeps a child process running';
  const [kept] = lastingDescriptors([...own.descriptors, shimTransport()?.idleConnection()?.descriptor]);
  return kept === undefined ? undefined : `keeps ${describeDescriptor(kept)} open`;
}

/** @type {(round: number, parameters: unknown) => Promise<void>} */
function beginSample(round, parameters) {
  loosen(parameters);
  shimTransport()?.allowShortcuts(addon.hasReply, SHORTCUTS);
  heap.beginSample();
  poolWork ??= describeWork(own.poolThreads);
  return samples.beginSample(round);
}

/** @returns {Promise<[obstacle: string | null, notes: string[]]>} The state of the process, once it is warm. */
async function rest() {
  isLarge = !hasSamples && heap.measure() > heapBeforeLoading + SMALL_ACTION_BYTES;
  const notes = seeds.report();
  const leftover = await samples.end();
  // A timer of the action's that fell due meanwhile would reach the stand-in, and its work would be lost.
  if (hasSamples || !process.getActiveResourcesInfo().includes('Timeout')) {
    await samples.begin();
    shimTransport()?.allowShortcuts(addon.hasReply, 2);
    for (const enough = Date.now() + SHIM_MILLISECONDS; shimTransport() && Date.now() < enough; ) await warmShim();
    if (!hasSamples) await warmClients();
    await samples.end();
  }
  stopCompilingAhead();
  if (isLarge) compilePatterns();
  if (!hasSamples && mentions.locales) useLocales();
  for (let turn = 0; turn < WARM_UP_TURNS; turn++) warmRun();
  const kept = heap.tidy();
  const bloat = kept > memoryBytes * SHARE_OF_MEMORY ? `holds ${kept >> 20} MB more, which is over a quarter of its memory` : undefined;
  const obstacle = leftover ?? bloat ?? (await findObstacle());
  needsPool = !obstacle && hasSamples && describeWork(own.poolThreads) !== poolWork;
  return [obstacle ?? null, notes];
}

/** @param {{ env: Record<string, string>, value: unknown }} [request] */
function beginRequest(request) {
  if (hasSamples && request) {
    if (request.env.TRAPEZE_WARM_UP) parseNewStrings(request.value);
    loosen(request.value);
  }
  addon.releaseFlagsAfter(hasSamples ? HOLD_MILLISECONDS.warm : HOLD_MILLISECONDS.cold);
}

/** @returns {Promise<[null, []]>} Does in a copy on trial what an activation is likely to do. */
async function rehearse() {
  beginRequest();
  warmRun();
  if (isLarge) exercise();
  if (mentions.locales) useLocales();
  await warmShim();
  await callClients();
  return [null, []];
}

/** Replaces Node's own way out, which waits for threads that a copy does not have. */
function exitWithoutThreads() {
  const emit = /** @type {(...args: unknown[]) => boolean} */ (process.emit);
  process.emit = /** @type {any} */ (
    /** @param {unknown[]} args */
    (...args) => {
      const heard = emit.apply(process, args);
      if (args[0] === 'exit') addon.exit(Number(process.exitCode ?? args[1] ?? 0));
      return heard;
    }
  );
}

/** Returns once in each copy. Nothing of the action's runs between `findObstacle` and the fork. */
async function freeze() {
  exitWithoutThreads();
  const shim = shimTransport()?.idleConnection();
  // The working directory may be in the scratch directory, which is made anew for each copy.
  const directory = fs.readlinkSync('/proc/self/cwd');
  const isInScratch = directory.startsWith(`${SCRATCH}/`);
  if (isInScratch) process.chdir(__dirname);
  random.findStores();
  holdCompilers(addon);
  addon.becomeTemplate(...findHelpers(own.nodeThreads));
  if (shim) addon.reconnect(shim.descriptor, shim.port);
  if (isInScratch) process.chdir(directory);
  random.renew();
  if (needsPool) {
    // The samples have used libuv's threads, so those start before the request comes.
    fs.access(__filename, () => {});
    addon.holdFlagsAgain();
  }
  Object.defineProperty(process, 'pid', { value: addon.processId() });
  shimTransport()?.allowShortcuts(addon.hasReply, SHORTCUTS);
}

module.exports = { beforeLoading, beginRequest, beginSample, findObstacle, freeze, noteSource, prepare, rehearse, rest };
