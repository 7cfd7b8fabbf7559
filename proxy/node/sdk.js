'use strict';
// Calls of the AWS SDK's clients that have no effect: the shim knows them by their user agent, and
// answers by itself.

const SHIM = process.env.AWS_ENDPOINT_URL;
const OPTIONS = { customUserAgent: 'trapeze-rehearsal' };
const CLIENT_MODULE = /\/node_modules\/@aws-sdk\/client-([a-z0-9]+)\/dist-cjs\/index\.js$/;

const OBJECT = { Bucket: 'rehearsal', Key: 'rehearsal' };
const BYTES = Buffer.from('bytes');

/** @type {Map<string, { client: string, calls: [command: string, input: object][] }>} By package. */
const SERVICES = new Map([
  ['s3', { client: 'S3', calls: [['PutObject', { ...OBJECT, Body: BYTES }], ['GetObject', OBJECT], ['PutObject', { ...OBJECT, Body: 'text' }]] }],
  ['kinesis', { client: 'Kinesis', calls: [['PutRecord', { StreamName: 'rehearsal', PartitionKey: 'key', Data: BYTES }]] }],
  ['sfn', { client: 'SFN', calls: [['StartExecution', { stateMachineArn: 'rehearsal', input: '{}' }], ['SendTaskSuccess', { taskToken: 'token', output: '{}' }]] }],
  ['rekognition', { client: 'Rekognition', calls: [['DetectLabels', { Image: { Bytes: BYTES }, MaxLabels: 1 }]] }],
]);

/** @returns {import('./warming').Rehearsal[]} One for each client that the action has loaded. */
function sdkRehearsals() {
  const isRedirected = Object.keys(process.env).some((name) => name.startsWith('AWS_ENDPOINT_URL_'));
  if (isRedirected || process.env.AWS_ENDPOINT_URL !== SHIM) return [];
  return Object.values(require.cache).flatMap((loaded) => {
    const service = SERVICES.get(CLIENT_MODULE.exec(loaded?.id ?? '')?.[1] ?? '');
    if (!service) return [];
    return async (turn, abortSignal) => {
      // Not the action's client, which may lead anywhere. That will be a new one too.
      const client = new loaded.exports[`${service.client}Client`](OPTIONS);
      const [command, input] = service.calls[turn % service.calls.length];
      try {
        const { Body } = await client.send(new loaded.exports[`${command}Command`](input), { abortSignal });
        await Body?.transformToByteArray();
      } finally {
        client.destroy();
      }
    };
  });
}

module.exports = { sdkRehearsals };
