'use strict';
// Each operation uses one input of the given size, and throws if that is refused.

const assert = require('node:assert/strict');
const { once } = require('node:events');
const { text } = require('node:stream/consumers');
const { store } = require('trapeze');

const KB = 1024;

/**
 * As an SDK does, it sends the body only once the shim asks for it.
 * @param {string} path
 * @param {string} method
 * @param {Record<string, string | number>} headers
 * @param {() => Buffer | string} body
 */
async function aws(path, method, headers, body) {
  const options = { method, headers: { ...headers, expect: '100-continue' }, agent: false };
  const request = require('node:http').request(process.env.AWS_ENDPOINT_URL + path, options);
  request.on('continue', () => request.end(body()));
  const [response] = await once(request, 'response');
  const answer = await text(response);
  if (response.statusCode !== 200) throw new Error(answer);
  return answer;
}

/** @type {(target: string, input: object) => Promise<any>} */
const call = async (target, input) => JSON.parse(await aws('/', 'POST', { 'x-amz-target': target }, () => JSON.stringify(input)));

/** @type {Record<string, (size: number, input: any) => unknown>} */
const operations = {
  request: (size, input) => assert.equal(input.length, size * KB),
  result: (size) => ({ text: 'x'.repeat(size * KB) }),
  async value(size) {
    await store.put('key', Buffer.alloc(size * KB, 1));
    assert.equal(/** @type {Buffer} */ (await store.get('key')).length, size * KB);
  },
  async fill(size) {
    for (let n = 0; n < size; n++) await store.put(String(n).padEnd(1000, '.'), 1);
  },
  keys: async (size) => assert.equal((await store.keys()).length, size),
  async object(size) {
    await aws('/files/key', 'PUT', { 'content-length': size * KB }, () => Buffer.alloc(size * KB, 1));
  },
  async email(size) {
    const socket = require('node:net').connect(25, '127.0.0.1');
    const body = `${'x'.repeat(510)}\r\n`.repeat(2 * size);
    socket.write(`MAIL FROM:<>\r\nRCPT TO:<a@example.com>\r\nDATA\r\n\r\n${body}.\r\nQUIT\r\n`);
    assert.match(await text(socket), /250 2.0.0 OK\r\n221/);
  },
  async log(size) {
    for (let n = 0; n < size; n++) console.log('x'.repeat(KB - 1));
  },
  async records(size) {
    const record = { PartitionKey: 'key', Data: Buffer.alloc(KB, 1).toString('base64') };
    await call('Kinesis_20131202.PutRecords', { StreamName: 'events', Records: Array(size).fill(record) });
  },
  start: (_, input) => call('AWSStepFunctions.StartExecution', { stateMachineArn: 'flow', input: JSON.stringify(input) }),
  async finish(_, executionArn) {
    for (const end = Date.now() + 30000; Date.now() < end; ) {
      const { status, cause } = await call('AWSStepFunctions.DescribeExecution', { executionArn });
      if (status !== 'RUNNING') return status === 'SUCCEEDED' ? {} : { error: cause };
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
    return { isRunning: true };
  },
};

/** @param {{ operation: string, size: number, input: unknown }} parameters */
exports.main = async ({ operation, size, input }) => (await operations[operation](size, input)) ?? {};
