'use strict';
// Warms the AWS SDK in a template, so that no copy pays for its first call. The shim answers for the
// rehearsal's bucket while there is no activation, and stores nothing.

const { setImmediate } = require('node:timers/promises');

const S3_MODULE = /\/node_modules\/@aws-sdk\/client-s3\/dist-cjs\/index\.js$/;
const SHIM = process.env.AWS_ENDPOINT_URL;
const CALLS = 25;
const LONGEST_MILLISECONDS = 1000;

/** With a client of its own, because the action's may lead anywhere. */
async function rehearseSdk() {
  const sdk = Object.values(require.cache).find((loaded) => S3_MODULE.test(loaded?.id ?? ''))?.exports;
  if (!sdk?.S3Client || process.env.AWS_ENDPOINT_URL !== SHIM || process.env.AWS_ENDPOINT_URL_S3) return;
  const abortSignal = AbortSignal.timeout(LONGEST_MILLISECONDS);
  let client;
  try {
    for (let call = 0; call < CALLS; call++) {
      // The action's client will be a new one too.
      if (call % 5 === 0) {
        client?.destroy();
        client = new sdk.S3Client({ endpoint: call === 0 ? SHIM : undefined, maxAttempts: 1 });
      }
      const input = { Bucket: 'trapeze-rehearsal', Key: 'key', Body: call % 2 ? 'text' : Buffer.from('bytes') };
      await client.send(new sdk.PutObjectCommand(input), { abortSignal });
    }
  } catch {
    // Its first call is then only slower.
  }
  client?.destroy();
  await setImmediate();
}

module.exports = { rehearseSdk };
