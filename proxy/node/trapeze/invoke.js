'use strict';
// Calls of the application's other actions.

const { TrapezeError, call, decode, encode } = require('./client');
const { Line } = require('./transport');

/** As many as the shim makes at once. */
const MAX_LINES = 16;

/** @type {Line[]} A blocking call has a connection to itself, so that nothing waits behind it. */
const idle = [];
/** @type {((line: Line) => void)[]} */
const waiting = [];
let lines = 0;

/** @returns {Line | Promise<Line>} */
function takeLine() {
  const free = idle.pop();
  if (free) return free;
  if (lines === MAX_LINES) return new Promise((resolve) => waiting.push(resolve));
  lines++;
  return new Line();
}

/** @param {Line} line */
function giveBack(line) {
  const next = waiting.shift();
  if (next) next(line);
  else idle.push(line);
}

/**
 * @param {string} action
 * @param {object} [parameters]
 * @param {import('./index').InvokeOptions} [options]
 * @returns {Promise<any>}
 */
async function invoke(action, parameters = {}, options = {}) {
  if (typeof action !== 'string' || action.length > 256 || !action.isWellFormed()) {
    throw new TrapezeError("expected an action's name", 'invalid');
  }
  if (typeof options !== 'object' || options === null) {
    throw new TrapezeError('expected options such as { blocking: false }', 'invalid');
  }
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const query = given.map((pair) => pair.map((part) => encodeURIComponent(String(part).toWellFormed())).join('='));
  const [path, content] = [`/v1/invoke/${encodeURIComponent(action)}?${query.join('&')}`, encode(parameters)];
  if (!(options.blocking ?? options.label === undefined)) return call('POST', path, content);
  const line = await takeLine();
  try {
    return decode(await line.request('POST', path, content));
  } finally {
    giveBack(line);
  }
}

module.exports = { invoke };
