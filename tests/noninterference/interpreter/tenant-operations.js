'use strict';
// The operations of edition 2. Each takes the activation and the step, and gives all that the shim has answered.

const { once } = require('node:events');
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { caller, grants, invoke, publish, secret, store } = require('trapeze');
const operations = require('./operations');
const { request } = require('./wire');

/** @typedef {(it: import('./activation').Activation, step: any) => Promise<unknown>} Operation */

const MILLISECONDS_BETWEEN_LOOKS = 50;
const PAY_SERVER = 3;

/** @type {(operation: Operation) => Operation} */
const inFolder = (operation) => (it, step) => operation({ prefix: (step.folder ?? '') + it.prefix, value: () => it.value() }, step);

/** @type {Operation} */
async function start(it, { action, parameters: { label, ...parameters } }) {
  const reply = await invoke(action, { ...parameters, context: it.context() }, { blocking: false, label });
  it.started.push(reply.activationId);
  return reply;
}

/** @type {Record<string, Operation>} */
module.exports = {
  ...operations,
  put: inFolder(operations.put),
  del: inFolder(operations.del),
  compareAndSet: inFolder(operations.compareAndSet),
  keys: async (it, { folder }) => (await store.keys({ prefix: folder + it.prefix })).map((key) => key.slice(folder.length)),
  survey: async (it) => (await store.entries()).filter(([key]) => key.includes(it.prefix)),
  async waitFor(it, { key }) {
    while ((await store.get(it.prefix + key)) === undefined) await sleep(MILLISECONDS_BETWEEN_LOOKS);
  },

  invoke: (it, { action, parameters, isRelease }) => invoke(action, isRelease ? it.release(parameters) : { ...parameters, context: it.context() }),
  start,
  startAt: start,
  publish: (it, { stream, program }) => publish(stream, { context: it.context(), program }),

  caller,
  give: (it, { user, label }) => grants.give(user, label),
  revoke: (it, { user, label }) => grants.revoke(user, label),
  create: async (it, { family }) => (await grants.create(family)).replace(/:[\da-f]{32}$/, ':RANDOM'),

  readSecret: (it, { name }) => secret(name),
  pay: (it, { line }) => request(`127.0.0.1:${it.ports.servers[PAY_SERVER]}`, line, { headers: { 'x-key': 'the-codes-own' } }),
  plan: (it, { programs, otherwise }) => store.put('open/plan', { context: it.context(), programs, otherwise }),

  async tcp(it, { server }) {
    const reply = await request(`127.0.0.1:${it.ports.servers[server]}`, `GET /${it.register}`).catch(() => null);
    // A refusal closes the connection, and a race decides whether that shows as a reset.
    return reply?.status ? reply : { error: 'closed' };
  },
  async connect(it, { server }) {
    it.socket = net.connect(it.ports.servers[server], '127.0.0.1');
    const reply = once(it.socket, 'data').then(() => 'answered');
    it.reply = Promise.race([reply, once(it.socket, 'close').then(() => null)]).catch(() => null);
    await once(it.socket, 'connect');
  },
  async useConnection(it) {
    it.socket.on('error', () => {}).write(`GET /${it.register} HTTP/1.0\r\n\r\n`);
    return (await it.reply) ?? { error: 'closed' };
  },
};
