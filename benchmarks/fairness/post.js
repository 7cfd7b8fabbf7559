'use strict';

const http = require('node:http');
const { text } = require('node:stream/consumers');

const agent = new http.Agent({ keepAlive: true });

/** @type {(url: string, authorization: string, parameters: object) => Promise<string>} */
exports.post = (url, authorization, parameters) =>
  new Promise((resolve, reject) => {
    const headers = { authorization, 'content-type': 'application/json' };
    const request = http.request(url, { method: 'POST', agent, headers }, (response) => resolve(text(response)));
    request.on('error', reject).end(JSON.stringify(parameters));
  });
