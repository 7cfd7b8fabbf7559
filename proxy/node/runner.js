'use strict';
// Loads a Node action and runs it once, in this process or in each copy of it. The proxy then kills
// the process that ran it. A process that is to be a template runs samples instead.

const { inspect, types } = require('node:util');
const { awaitKill, encode, receive, send } = require('./channel');
const { PackagingError, loadEntryPoint } = require('./entry');
const output = require('./output');

/** A description of a failure is cut to this length, so that it always fits in a result. */
const MAX_DESCRIPTION = 16 * 1024;

/** @typedef {[verb: 'loaded' | 'result' | 'threw', value: unknown]} Answer */
/** @typedef {Pick<typeof import('./template'), 'findObstacle'> & Partial<typeof import('./template')>} Template */

/** @type {(line: Buffer) => void} This ends the work in hand. Only its first call counts. */
let settle = send;
let waitingFor = 'the action to load';

/**
 * @param {unknown} thrown
 * @returns {string}
 */
function describe(thrown) {
  if (thrown instanceof PackagingError) return thrown.message;
  const text = typeof thrown === 'string' ? thrown : inspect(thrown);
  // The runner's own frames only bury the action's.
  const lines = text.split('\n').filter((line) => !(/^\s+at /.test(line) && line.includes(__dirname)));
  return Buffer.from(lines.join('\n').slice(0, MAX_DESCRIPTION)).toString();
}

/**
 * Gives a rejection's reason as JSON can carry it: errors keep their name, message and stack.
 * @param {any} value
 * @param {unknown[]} [parents]
 * @returns {unknown}
 */
function plain(value, parents = []) {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return value;
  if (parents.includes(value)) return '[Circular]';
  const isError = value instanceof Error || types.isNativeError(value);
  if (!isError && typeof value.toJSON === 'function') return value;
  const within = [...parents, value];
  if (Array.isArray(value)) return value.map((item) => plain(item, within));
  const names = [...(isError ? ['name', 'message', 'stack', 'cause'] : []), ...Object.keys(value)];
  // Errors of HTTP clients hold their sockets.
  const fields = names.filter((name) => typeof value[name]?.pipe !== 'function');
  return Object.fromEntries(fields.map((name) => [name, plain(value[name], within)]));
}

/** @param {unknown} thrown */
function fail(thrown) {
  settle(encode('threw', describe(thrown)));
}

/** @param {Answer} answer */
function succeed([verb, value]) {
  try {
    settle(encode(verb, value));
  } catch (error) {
    fail(`the result cannot be turned into JSON: ${describe(error)}`);
  }
}

/**
 * Does some work, and sends its answer once its output is written.
 * @param {() => Promise<Answer>} work
 * @param {boolean} [isLast] Whether the process ends with this answer.
 */
async function answer(work, isLast = false) {
  const line = await new Promise((resolve) => {
    settle = resolve;
    try {
      work().then(succeed, fail);
    } catch (error) {
      fail(error);
    }
  });
  await output.drain();
  if (process.listenerCount('exit') > 0 && isLast) output.runExitListeners();
  send(line);
}

/** @type {(result: unknown) => Answer} */
const ofResult = (result) => ['result', result === undefined ? {} : result];
/** @type {(reason: unknown) => Answer} */
const ofRejection = (reason) => ['result', { error: reason ? plain(reason) : {} }];

/** @returns {Promise<Template>} */
async function prepareTemplate() {
  try {
    const template = require('./template');
    await template.prepare();
    return template;
  } catch (error) {
    return { findObstacle: async () => `runs on a Node that cannot be forked: ${error}` };
  }
}

/** @param {boolean} isForTemplate */
async function main(isForTemplate) {
  process.on('beforeExit', () => {
    // Another listener may yet give the loop something to do.
    if (process.listenerCount('beforeExit') === 1) {
      fail(`nothing is left to run, but a promise is still pending while waiting for ${waitingFor}`);
    }
  });
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') === 1) fail(error);
  });
  output.takeOver();
  const template = isForTemplate ? await prepareTemplate() : undefined;

  const load = receive();
  Object.assign(process.env, load.env);
  /** @type {(params: unknown) => unknown} */
  let entryPoint;
  await answer(async () => {
    template?.beforeLoading?.(load);
    entryPoint = await loadEntryPoint(load.isSingleFile, load.main, template?.noteSource);
    return ['loaded', [(await template?.findObstacle()) ?? null, []]];
  });

  waitingFor = 'its result';
  // Receiving blocks, so nothing of the action's runs on after an answer.
  for (;;) {
    const message = receive();
    if (message === 'freeze') {
      await template?.freeze?.();
    } else if (message === 'rest') {
      await answer(async () => ['loaded', await template?.rest?.()]);
    } else if (message === 'ping') {
      await answer(async () => ['loaded', await template?.rehearse?.()]);
    } else {
      if (message.round) await template?.beginSample?.(message.round, message.value);
      else template?.beginRequest?.(message);
      Object.assign(process.env, message.env);
      await answer(() => Promise.resolve(entryPoint(message.value)).then(ofResult, ofRejection), !message.round);
      if (!message.round) awaitKill();
    }
  }
}

/** @param {boolean} isForTemplate */
function start(isForTemplate) {
  main(isForTemplate).catch((error) => send(encode('threw', describe(error))));
}

module.exports = { start };
