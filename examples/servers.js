'use strict';
// For the demos' stand-ins.

const { once } = require('node:events');
const http = require('node:http');

/**
 * @param {http.RequestListener} answer
 * @param {number} [port] On loopback. By default any that is free.
 * @returns {Promise<{ url: string, close: () => void }>}
 */
async function serve(answer, port = 0) {
  const server = http.createServer(answer).listen(port, '127.0.0.1');
  await once(server, 'listening');
  const address = /** @type {import('node:net').AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${address.port}`, close: () => server.close().closeAllConnections() };
}

module.exports = { serve };
