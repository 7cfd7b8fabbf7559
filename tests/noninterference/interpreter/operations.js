'use strict';
// One function for each request to the shim. It takes the activation and the step, and gives all that
// the shim has answered.

const { invoke, publish, store } = require('trapeze');
const { request, requestJson, sendMail } = require('./wire');

const BUCKET = 'objects';
const STREAM = 'events';
const ACTION = 'interpreter';
const EXECUTIONS = 'arn:aws:states:us-east-1:000000000000:execution';
/** For an operation on a handle that the program has not come by. */
const NO_HANDLE = 'f'.repeat(32);
/** Over half of a label's quota. */
const HOARD = Buffer.alloc(520 << 10);
/** How many of an activation's one-way sends are under way at a time. */
const SENDS_AT_ONCE = 8;

const addressIn = (variable) => process.env[variable].split('/')[2];
const aws = (target, input) =>
  requestJson(addressIn('AWS_ENDPOINT_URL'), 'POST /', { headers: { 'x-amz-target': target }, body: JSON.stringify(input) });
const states = (operation, input) => aws(`AWSStepFunctions.${operation}`, input);
const s3 = (method, path, content) => request(addressIn('AWS_ENDPOINT_URL'), `${method} /${BUCKET}${path}`, content);
const element = (name, { body }) => body.split(`<${name}>`)[1]?.split('<')[0];

const storeOperations = {
  keepSecret: (it) => store.put('secret', it.register),
  secret: () => store.get('secret'),
  get: (it, { key }) => store.get(it.prefix + key),
  put: (it, { key }) => store.put(it.prefix + key, it.value()),
  del: (it, { key }) => store.del(it.prefix + key),
  // Their keys have no prefix, so that later cases can free the quota again.
  hoard: (it, { key }) => store.put(`hoard-${key}`, HOARD),
  unhoard: (it, { key }) => store.del(`hoard-${key}`),
  keys: (it) => store.keys({ prefix: it.prefix }),
  allKeys: async (it) => (await store.keys()).filter((key) => key.startsWith(it.prefix) || key === 'secret'),
  entries: (it, { limit }) => store.list({ prefix: it.prefix, limit }),
  async compareAndSet(it, { key, ifAbsent }) {
    const expected = ifAbsent ? undefined : await store.get(it.prefix + key);
    return store.compareAndSet(it.prefix + key, expected, it.value());
  },
};

const objectOperations = {
  putObject(it, { key, ifAbsent }) {
    const headers = { 'x-amz-meta-value': it.value(), ...(ifAbsent && { 'if-none-match': '*' }) };
    return s3('PUT', `/${it.prefix}${key}`, { headers, body: it.value() });
  },
  getObject: (it, { key }) => s3('GET', `/${it.prefix}${key}`),
  headObject: (it, { key }) => s3('HEAD', `/${it.prefix}${key}`),
  deleteObject: (it, { key }) => s3('DELETE', `/${it.prefix}${key}`),
  deleteObjects: (it, { key }) => s3('POST', '?delete', { body: `<Delete><Object><Key>${it.prefix}${key}</Key></Object></Delete>` }),
  copyObject: (it, { key, from }) => s3('PUT', `/${it.prefix}${key}`, { headers: { 'x-amz-copy-source': `${BUCKET}/${it.prefix}${from}` } }),
  listObjects: (it, { limit, byFolder }) => s3('GET', `?list-type=2&prefix=${it.prefix}&max-keys=${limit}${byFolder ? '&delimiter=/' : ''}`),
};

function onUpload(it, method, query, body) {
  const { key = 'a', id = NO_HANDLE } = it.handles.upload ?? {};
  return s3(method, `/${it.prefix}${key}?uploadId=${id}${query}`, { body });
}

const uploadOperations = {
  async createUpload(it, { key }) {
    const reply = await s3('POST', `/${it.prefix}${key}?uploads`);
    it.keep('upload', { key, id: element('UploadId', reply) });
    return reply;
  },
  uploadPart: (it) => onUpload(it, 'PUT', '&partNumber=1', it.value()),
  listParts: (it) => onUpload(it, 'GET', ''),
  async completeUpload(it) {
    const tag = element('ETag', await onUpload(it, 'GET', '')) ?? NO_HANDLE;
    const part = `<Part><PartNumber>1</PartNumber><ETag>${tag}</ETag></Part>`;
    return onUpload(it, 'POST', '', `<CompleteMultipartUpload>${part}</CompleteMultipartUpload>`);
  },
  abortUpload: (it) => onUpload(it, 'DELETE', ''),
};

async function start(it, { program, label }) {
  const reply = await invoke(ACTION, { context: it.context(), program, isWatched: false }, { blocking: false, label });
  it.started.push(reply.activationId);
  it.keep('activation', reply.activationId);
  return reply;
}

const callOperations = {
  invoke: (it, { program }) => invoke(ACTION, { context: it.context(), program }),
  start,
  startAt: start,
  getActivation: (it) => requestJson(addressIn('TRAPEZE_API'), `GET /api/v1/namespaces/_/activations/${it.handles.activation ?? NO_HANDLE}`),
};

const streamOperations = {
  publish: (it, { program }) => publish(STREAM, { context: it.context(), program }),
  putRecords(it, { programs }) {
    const data = (program) => Buffer.from(JSON.stringify({ context: it.context(), program })).toString('base64');
    const records = programs.map((program) => ({ PartitionKey: 'default', Data: data(program) }));
    return aws('Kinesis_20131202.PutRecords', { StreamName: STREAM, Records: records });
  },
};

const onToken = (it, operation, fields) => states(operation, { taskToken: it.handles.token ?? NO_HANDLE, ...fields });

const workflowOperations = {
  startExecution(it, { workflow, name, first, second, items }) {
    const input = JSON.stringify({ context: it.context(), first, second, items });
    return states('StartExecution', { stateMachineArn: workflow, name: it.prefix + name, input });
  },
  async describeExecution(it, { workflow, name }) {
    const reply = await states('DescribeExecution', { executionArn: `${EXECUTIONS}:${workflow}:${it.prefix}${name}` });
    // The rest of the input is the program, and handles.
    if (reply.body.input) reply.body.input = { ...JSON.parse(reply.body.input).context, handles: null };
    return reply;
  },
  sendTaskSuccess: (it) => onToken(it, 'SendTaskSuccess', { output: JSON.stringify({ value: it.value() }) }),
  sendTaskFailure: (it) => onToken(it, 'SendTaskFailure', { error: 'Refused', cause: it.value() }),
  sendTaskHeartbeat: (it) => onToken(it, 'SendTaskHeartbeat'),
};

const outsideOperations = {
  mail: (it, { from, to }) => sendMail(from, to, it.value()),
  http(it, { server, method }) {
    const body = method === 'POST' ? it.value() : '';
    return request(`127.0.0.1:${it.ports.servers[server]}`, `${method} /${it.register}`, { body });
  },
  /** Empties the quota, and queues a hoard behind requests that the first server may be slow to answer. */
  async backlog(it) {
    for (const key of ['a', 'b']) await storeOperations.unhoard(it, { key });
    let reply;
    for (const [index, body] of [...Array(SENDS_AT_ONCE).fill(''), HOARD].entries()) {
      reply = await request(`127.0.0.1:${it.ports.servers[0]}`, `POST /backlog/${index}`, { body });
      if (reply.status >= 400) break;
    }
    return reply;
  },
};

module.exports = {
  ...storeOperations,
  ...objectOperations,
  ...uploadOperations,
  ...callOperations,
  ...streamOperations,
  ...workflowOperations,
  ...outsideOperations,
};
