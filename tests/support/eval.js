'use strict';
// Runs the function body in `code`. Its helpers keep the tests' own code short.

const t = require('trapeze');

const AsyncFunction = (async () => {}).constructor;
const helpers = {
  t,
  require,
  sleep: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
  // The code or name of the error that a promise is rejected with, and its text.
  refusal: (promise) => promise.then(() => 'not refused', (error) => `${error.code ?? error.name}: ${error.message}`),
  append: (key, ...items) => t.store.update(key, (all = []) => [...all, ...items]),
  // The shim's own answer, without the time that it takes to load an SDK.
  states: (operation, input) =>
    new Promise((resolve, reject) => {
      const options = { method: 'POST', headers: { 'x-amz-target': `AWSStepFunctions.${operation}` } };
      const request = require('node:http').request(process.env.AWS_ENDPOINT_URL, options);
      request.on('response', (response) => resolve(require('node:stream/consumers').json(response)));
      request.on('error', reject).end(JSON.stringify(input));
    }),
  kinesis: () => new (require('@aws-sdk/client-kinesis').Kinesis)(),
  sfn: () => new (require('@aws-sdk/client-sfn').SFN)(),
};

exports.main = (p) => new AsyncFunction('p', ...Object.keys(helpers), p.code)(p, ...Object.values(helpers));
