'use strict';
// Requests to the shim, on one connection and so in order.

const http = require('node:http');

/** @typedef {{ type: string, bytes: Buffer }} Content */

const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });

/**
 * @param {string} method
 * @param {string} path
 * @param {Content} [content]
 * @returns {Promise<Content & { status: number }>}
 */
function request(method, path, content) {
  const { hostname, port } = new URL(process.env.TRAPEZE_API ?? '');
  const headers = content && { 'content-type': content.type };
  return new Promise((resolve, reject) => {
    const sent = http.request({ agent, hostname, port, method, path, headers }, (response) => {
      /** @type {Buffer[]} */
      const pieces = [];
      const [status, type] = [response.statusCode ?? 0, response.headers['content-type'] ?? ''];
      response.on('data', (piece) => pieces.push(piece));
      response.on('end', () => resolve({ status, type, bytes: Buffer.concat(pieces) }));
      response.on('error', reject);
    });
    sent.on('error', reject).end(content?.bytes);
  });
}

module.exports = { request };
