'use strict';
// Calls of the application's other actions.

const { call, decode, encode, route } = require('./client');
const transport = require('./transport');

/** @typedef {InstanceType<typeof transport.Connection>} Connection */

/** The shim makes this many calls at once. */
const MAX_CONNECTIONS = 16;

/** @type {Connection[]} A blocking call has a connection to itself, so that nothing waits behind it. */
const idle = [];
/** @type {((connection: Connection) => void)[]} */
const waiting = [];
let connections = 0;

/** @returns {Connection | Promise<Connection>} */
function takeConnection() {
  const free = idle.pop();
  if (free) return free;
  if (connections === MAX_CONNECTIONS) return new Promise((resolve) => waiting.push(resolve));
  connections++;
  return new transport.Connection();
}

/** @param {Connection} connection */
function giveBack(connection) {
  const next = waiting.shift();
  if (next) next(connection);
  else idle.push(connection);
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
  const connection = await takeConnection();
  try {
    return decode(await connection.request('POST', path, content));
  } finally {
    giveBack(connection);
  }
}

module.exports = { invoke };
