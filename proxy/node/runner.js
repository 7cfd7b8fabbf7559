'use strict';
// Loads a Node action and runs it once, in this process or in each copy of it. The proxy then kills
// the process that ran it.

const { inspect, types } = require('node:util');
const { receive, send } = require('./channel');
const { PackagingError, loadEntryPoint } = require('./entry');

/** A description of a failure is cut to this length, so that it always fits in a result. */
const MAX_DESCRIPTION = 16 * 1024;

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

/**
 * Sends the process's last message, and stops the action from running on until it is killed.
 * @param {'result' | 'threw'} verb
 * @param {unknown} value
 */
function finish(verb, value) {
  try {
    send(verb, value);
  } catch (error) {
    send('threw', `the result cannot be turned into JSON: ${describe(error)}`);
  }
  receive();
}

/** @param {unknown} thrown */
function fail(thrown) {
  finish('threw', describe(thrown));
}

/** @returns {Promise<Pick<typeof import('./template'), 'findObstacle'> & { freeze?: typeof import('./template').freeze }>} */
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
  let waitingFor = 'the action to load';
  process.on('beforeExit', () => {
    // Another listener may yet give the loop something to do.
    if (process.listenerCount('beforeExit') === 1) {
      fail(`nothing is left to run, but a promise is still pending while waiting for ${waitingFor}`);
    }
  });
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') === 1) fail(error);
  });

  // Node would queue what a full pipe cannot take, and the queue ends with the process.
  for (const stream of [process.stdout, process.stderr]) /** @type {any} */ (stream)._handle.setBlocking(true);

  const template = isForTemplate ? await prepareTemplate() : undefined;

  const load = receive();
  Object.assign(process.env, load.env);
  const entryPoint = await loadEntryPoint(load.kind, load.main);
  send('loaded', (await template?.findObstacle()) ?? null);

  let run = receive();
  if (run === 'freeze') {
    await template?.freeze?.();
    run = receive();
  }
  if (run === 'ping') {
    send('loaded', null);
    run = receive();
  }
  Object.assign(process.env, run.env);
  waitingFor = 'its result';
  Promise.resolve(entryPoint(run.value)).then(
    (result) => finish('result', result === undefined ? {} : result),
    (reason) => finish('result', { error: reason ? plain(reason) : {} }),
  );
}

module.exports = { start: (/** @type {boolean} */ isForTemplate) => main(isForTemplate).catch(fail) };
