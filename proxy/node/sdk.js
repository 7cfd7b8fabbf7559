'use strict';
// Calls of the AWS SDK's clients on made-up data, which go to the stand-in for the shim.

const SHIM = process.env.AWS_ENDPOINT_URL;
const CLIENT_MODULE = /\/node_modules\/@aws-sdk\/client-([a-z0-9]+)\/dist-cjs\/index\.js$/;

const OBJECT = { Bucket: 'warm-up', Key: 'warm-up' };

/** @type {Record<string, { client: string, calls: (bytes: Uint8Array) => [command: string, input: object][] }>} The keys are packages. */
const SERVICES = {
  s3: { client: 'S3', calls: (Body) => [['PutObject', { ...OBJECT, Body }], ['GetObject', OBJECT], ['PutObject', { ...OBJECT, Body: 'text' }]] },
  kinesis: { client: 'Kinesis', calls: (Data) => [['PutRecord', { StreamName: 'warm-up', PartitionKey: 'key', Data }]] },
  sfn: { client: 'SFN', calls: () => [['StartExecution', { stateMachineArn: 'warm-up', input: '{}' }], ['SendTaskSuccess', { taskToken: 'token', output: '{}' }]] },
  rekognition: { client: 'Rekognition', calls: (Bytes) => [['DetectLabels', { Image: { Bytes }, MaxLabels: 1 }]] },
};

/**
 * The last client and output of each command are kept, or V8 would forget the shapes of their objects,
 * and with them what it has optimised.
 */
const last = new Map();

/**
 * The SDK encodes bytes in a loop of its own. V8 must see each kind and each remainder of base64 before
 * the long ones that make it optimise that loop.
 * @param {number} turn
 */
function bytesFor(turn) {
  const length = turn + (turn < 6 ? 60 : 30_000);
  return turn % 2 ? Buffer.alloc(length) : new Uint8Array(length);
}

/** @returns {import('./warm-clients').WarmUp[]} One for each client that the action has loaded. */
function sdkWarmUps() {
  const isRedirected = Object.keys(process.env).some((name) => name.startsWith('AWS_ENDPOINT_URL_'));
  if (isRedirected || process.env.AWS_ENDPOINT_URL !== SHIM) return [];
  return Object.values(require.cache).flatMap((loaded) => {
    const service = SERVICES[CLIENT_MODULE.exec(loaded?.id ?? '')?.[1] ?? ''];
    if (!loaded || !service) return [];
    return async (turn, abortSignal) => {
      // The action's own client may lead anywhere, so this makes a new one, as the action will.
      const client = new loaded.exports[`${service.client}Client`]();
      const calls = service.calls(bytesFor(turn));
      const [command, input] = calls[turn % calls.length];
      try {
        const output = await client.send(new loaded.exports[`${command}Command`](input), { abortSignal });
        await output.Body?.transformToByteArray();
        last.set(command, [client, output]);
      } finally {
        client.destroy();
      }
    };
  });
}

module.exports = { sdkWarmUps };
