'use strict';
// Does the runner's own part of an activation on made-up data, which teaches V8 that code for all copies.

const { warmExchange } = require('./channel');

const LIBRARY = `${__dirname}/node_modules/trapeze/index.js`;
const TRANSPORT = `${__dirname}/node_modules/trapeze/transport.js`;
const CONTEXT = ['ACTION_NAME', 'ACTION_VERSION', 'ACTIVATION_ID', 'DEADLINE', 'NAMESPACE', 'TRANSACTION_ID'];
const RUN = JSON.stringify({ round: 0, env: Object.fromEntries(CONTEXT.map((name) => [`__OW_${name}`, name])), value: {} });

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

/** Only the stand-in for the shim may get these calls. */
async function warmShim() {
  /** @type {typeof import('trapeze') | undefined} */
  const trapeze = require.cache[LIBRARY]?.exports;
  await trapeze?.label();
  for (const value of [{ text: 'text' }, Buffer.from('bytes')]) await trapeze?.store.put('warm-up', value);
  await trapeze?.store.get('warm-up');
}

module.exports = { warmRun, warmShim, shimTransport };
