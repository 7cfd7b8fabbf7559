'use strict';
// For the demos' stand-ins.

const { once } = require('node:events');
const http = require('node:http');

/**
 * @param {http.RequestListener} answer
 * @param {number} [port] By default any that is free.
 * @param {string} [host]
 * @returns {Promise<{ url: string, close: () => void }>}
 */
async function serve(answer, port = 0, host = '127.0.0.1') {
  const server = http.createServer(answer).listen(port, host);
  await once(server, 'listening');
  const address = /** @type {import('node:net').AddressInfo} */ (server.address());
  return { url: `http://${host}:${address.port}`, close: () => server.close().closeAllConnections() };
}

module.exports = { serve };
