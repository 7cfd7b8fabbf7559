'use strict';
// The warm-up does what an activation does, on made-up data and with no effect. In a template that
// teaches V8 the code for all copies. In a copy it maps the pages before the request comes.

const { warmExchange } = require('./channel');

const TRANSPORT = `${__dirname}/node_modules/trapeze/transport.js`;
const CONTEXT = ['ACTION_NAME', 'ACTION_VERSION', 'ACTIVATION_ID', 'DEADLINE', 'NAMESPACE', 'TRANSACTION_ID'];
const RUN = JSON.stringify({ env: Object.fromEntries(CONTEXT.map((name) => [`__OW_${name}`, name])), value: {} });

/** The last message is kept, or V8 would forget the shapes of its objects. */
const last = [undefined];

/** @returns {typeof import('./trapeze/transport') | undefined} The transport, if the action has loaded it. */
function shimTransport() {
  return require.cache[TRANSPORT]?.exports;
}

function warmRun() {
  // Node loads this global when it is first used.
  performance.now();
  last[0] = warmExchange(RUN);
  Object.assign(process.env, { TRAPEZE_WARM_UP: '1' });
  delete process.env.TRAPEZE_WARM_UP;
}

async function warmShim() {
  const reply = await shimTransport()?.request('GET', '/v1/label');
  if (reply) JSON.parse(reply.bytes.toString());
}

module.exports = { warmRun, warmShim, shimTransport };
