'use strict';
// Calls of the application's other actions.

const { call, decode, encode, route } = require('./client');
const transport = require('./transport');

/** @typedef {InstanceType<typeof transport.Line>} Line */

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
  return new transport.Line();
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
  const [path, content] = [route('invoke', action, options), encode(parameters)];
  if (!(options.blocking ?? options.label === undefined)) return call('POST', path, content);
  const line = await takeLine();
  try {
    return decode(await line.request('POST', path, content));
  } finally {
    giveBack(line);
  }
}

module.exports = { invoke };
