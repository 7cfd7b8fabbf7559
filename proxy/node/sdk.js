'use strict';
// Warms the AWS SDK, so that no activation pays for its first call. The shim answers for the
// rehearsal's object by itself, and stores nothing.

const { setImmediate } = require('node:timers/promises');

const S3_MODULE = /\/node_modules\/@aws-sdk\/client-s3\/dist-cjs\/index\.js$/;
const SHIM = process.env.AWS_ENDPOINT_URL;
const OBJECT = { Bucket: 'trapeze-rehearsal', Key: '.trapeze-rehearsal' };
const LONGEST_MILLISECONDS = 1000;

/** @type {any} */
let sdk;

/**
 * With a client of its own, because the action's may lead anywhere.
 * @param {number} calls
 * @returns {Promise<boolean>} Whether the action has loaded the SDK, and all went well.
 */
async function rehearseSdk(calls) {
  sdk ??= Object.values(require.cache).find((loaded) => S3_MODULE.test(loaded?.id ?? ''))?.exports;
  if (!sdk?.S3Client || process.env.AWS_ENDPOINT_URL !== SHIM || process.env.AWS_ENDPOINT_URL_S3) return false;
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), LONGEST_MILLISECONDS);
  let client;
  try {
    for (let call = 0; call < calls; call++) {
      // The action's client will be a new one too.
      if (call % 2 === 0) {
        client?.destroy();
        client = new sdk.S3Client();
      }
      const Body = call % 3 === 1 ? 'text' : Buffer.from('bytes');
      await client.send(new sdk.PutObjectCommand({ ...OBJECT, Body }), { abortSignal: stop.signal });
    }
    return true;
  } catch {
    return false;
  } finally {
    clearTimeout(timer);
    client?.destroy();
    await setImmediate();
  }
}

module.exports = { rehearseSdk };
