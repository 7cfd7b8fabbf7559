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
/** For how many milliseconds hidden code waits for an activity's task, which other hidden code may take first. */
const HIDDEN_POLL = 1000;

const addressIn = (variable) => process.env[variable].split('/')[2];
const aws = (target, input, signal) =>
  requestJson(addressIn('AWS_ENDPOINT_URL'), 'POST /', { headers: { 'x-amz-target': target }, body: JSON.stringify(input), signal });
const states = (operation, input, signal) => aws(`AWSStepFunctions.${operation}`, input, signal);
const onBucket = (bucket, method, path, content) => request(addressIn('AWS_ENDPOINT_URL'), `${method} /${bucket}${path}`, content);
const s3 = (...order) => onBucket(BUCKET, ...order);
const copyOf = (it, bucket, key) => ({ headers: { 'x-amz-copy-source': `${bucket}/${it.prefix}${key}` } });
const element = (name, { body }) => body.split(`<${name}>`)[1]?.split('<')[0];

const storeOperations = {
  keepSecret: (it) => store.put('secret', it.register),
  secret: () => store.get('secret'),
  get: (it, { key }) => store.get(it.prefix + key),
  put: (it, { key }) => store.put(it.prefix + key, it.value()),
  del: (it, { key }) => store.del(it.prefix + key),
  // Their keys have no prefix, so that later cases can free the quota again.
  async hoard(it, { key }) {
    await store.put(`hoard-${key}`, HOARD);
    if (it.isHidden()) return;
    // An observer's second hoard must be refused, whatever hidden labels keep under its key.
    const second = store.put(key === 'a' ? 'hoard-b' : 'hoard-a', HOARD);
    it.see('secondHoard', await second.catch(({ code }) => ({ error: { code } })));
  },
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
  copyObject: (it, { key, from }) => s3('PUT', `/${it.prefix}${key}`, copyOf(it, BUCKET, from)),
  listObjects: (it, { limit, byFolder }) => s3('GET', `?list-type=2&prefix=${it.prefix}&max-keys=${limit}${byFolder ? '&delimiter=/' : ''}`),
};

const externalOperations = {
  putExternal(it, { bucket, key, ifAbsent }) {
    const headers = ifAbsent ? { 'if-none-match': '*' } : {};
    return onBucket(bucket, 'PUT', `/${it.prefix}${key}`, { headers, body: it.value() });
  },
  // The register is in the name, as the bucket sees what is asked of it.
  getExternal: (it, { bucket }) => onBucket(bucket, 'GET', `/${it.register}`),
  deleteExternal: (it, { bucket }) => onBucket(bucket, 'DELETE', `/${it.register}`),
  listExternal: (it, { bucket }) => onBucket(bucket, 'GET', `?list-type=2&prefix=${it.register}`),
  async copyToExternal(it, { bucket, key }) {
    // Otherwise the source would seldom exist.
    await objectOperations.putObject(it, { key, ifAbsent: true });
    return onBucket(bucket, 'PUT', `/${it.register}`, copyOf(it, BUCKET, key));
  },
  copyFromExternal: (it, { bucket, key }) => s3('PUT', `/${it.prefix}${key}`, copyOf(it, bucket, it.register)),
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

const call = (it, action, parameters) => invoke(action, { context: it.context(), ...parameters });

async function start(it, action, parameters, label) {
  const reply = await invoke(action, { context: it.context(), ...parameters, isWatched: false }, { blocking: false, label });
  it.started.push(reply.activationId);
  it.keep('activation', reply.activationId);
  return reply;
}

const withhold = (action) => (it, { program, to }) => call(it, action, { program, to, arrival: 'unreleased' });

const callOperations = {
  invoke: (it, { program }) => call(it, ACTION, { program }),
  start: (it, { program }) => start(it, ACTION, { program }),
  startAt: (it, { program, label }) => start(it, ACTION, { program }, label),
  invokeSequence: (it, { program, later }) => call(it, 'pair', { program, later, watcher: it.label }),
  startSequence: (it, { program, later }) => start(it, 'pair', { program, later }),
  invokeRaised: (it, { program }) => call(it, 'raised', { program, watcher: it.label, arrival: 'runsAtCall' }),
  startRaised: (it, { program }) => start(it, 'raised', { program, arrival: 'runsAtCall' }),
  startHasty: (it, { program }) => start(it, 'hasty', { program, limit: 'callTimeout' }),
  invokeDeclassifier: withhold('declassifier'),
  invokeDirect: withhold('direct'),
  invokeImpostor: withhold('impostor'),
  release: (it, { program, release }) => call(it, 'declassifier', { program, ...it.release(release) }),
  startRelease: (it, { program, release }) => start(it, 'declassifier', { program, ...it.release(release) }),
  startReleasingSequence: (it, { program, later, release }) => start(it, 'releasing', { program, later, release }),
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

/**
 * Takes every task that waits at its label. A poll that finds none lasts 30 s, and giving up sooner would be a
 * race. So it offers a task of its own, and polls until that one comes.
 */
async function pollActivity(it) {
  const sentinel = it.context();
  const started = await states('StartExecution', { stateMachineArn: 'sentinel', input: JSON.stringify({ context: sentinel }) });
  if (started.status >= 400) return started;
  for (;;) {
    const signal = it.isHidden() ? AbortSignal.timeout(HIDDEN_POLL) : undefined;
    const reply = await states('GetActivityTask', { activityArn: 'work' }, signal);
    if (!reply.body.taskToken) return reply;
    const { context } = JSON.parse(reply.body.input);
    if (context.prefix !== it.prefix) continue;
    if (context.path === sentinel.path) return null;
    it.keep('token', reply.body.taskToken);
    it.see('activityTask', context);
  }
}

const workflowOperations = {
  pollActivity,
  startExecution(it, { workflow, name, first, second, items, release }) {
    const input = JSON.stringify({ context: it.context(), first, second, items, release: release && it.release(release) });
    return states('StartExecution', { stateMachineArn: workflow, name: it.prefix + name, input });
  },
  async describeExecution(it, { workflow, name }) {
    const reply = await states('DescribeExecution', { executionArn: `${EXECUTIONS}:${workflow}:${it.prefix}${name}` });
    // The rest of the input is the program.
    if (reply.body.input) reply.body.input = JSON.parse(reply.body.input).context;
    return reply;
  },
  sendTaskSuccess: (it) => onToken(it, 'SendTaskSuccess', { output: JSON.stringify({ value: it.value() }) }),
  sendTaskFailure: (it) => onToken(it, 'SendTaskFailure', { error: 'Refused', cause: it.value() }),
  sendTaskHeartbeat: (it) => onToken(it, 'SendTaskHeartbeat'),
};

const outsideOperations = {
  /**
   * Gives the numbers that a kernel would count out: the process's id, a new file's inode, and the ports of two
   * servers, of which the sandbox chooses one and all code asks for the other.
   */
  async numbers() {
    const [fs, file] = [require('node:fs'), `${process.env.TMPDIR}/numbered`];
    fs.writeFileSync(file, '');
    const servers = [0, 8000].map((port) => require('node:net').createServer().listen(port, '127.0.0.1'));
    await Promise.all(servers.map((server) => require('node:events').once(server, 'listening')));
    const ports = servers.map((server) => server.address().port);
    await Promise.all(servers.map((server) => new Promise((closed) => server.close(closed))));
    return [process.pid, fs.statSync(file).ino, ...ports];
  },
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
  ...externalOperations,
  ...uploadOperations,
  ...callOperations,
  ...streamOperations,
  ...workflowOperations,
  ...outsideOperations,
};
