'use strict';
// Work goes on when the invoker has no container to spare.

const assert = require('node:assert/strict');
const { execFile } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { buffer } = require('node:stream/consumers');
const { test } = require('node:test');
const { isDeepStrictEqual, promisify } = require('node:util');
const { withService } = require('../../examples/gg/on-openwhisk');
const { connect } = require('../../examples/openwhisk');
const { serve } = require('../../examples/servers');
const { flags, ggFlags, invoke, storedRecord, withApp } = require('./support');

test(`${flags.callers} callers of blocking calls all end within their time`, (t) =>
  withApp('crowd', {}, async ({ openWhisk, token }) => {
    const eve = token('user:eve');
    const started = await Promise.all(Array.from({ length: flags.callers }, (_, n) => invoke(openWhisk, 'outer', eve, { n, pause: 2000, blocking: false })));
    assert.deepEqual(started.filter(({ status }) => status !== 202), []);
    const results = [];
    for (const { body } of started) results.push((await storedRecord(openWhisk, body.activationId)).response.result);
    const unanswered = results.filter((result, n) => !isDeepStrictEqual(result, { twice: 2 * n }));
    t.diagnostic(`${results.length - unanswered.length} had their answer`);
    assert.deepEqual(unanswered.filter((result) => !result.throttled), []);
    assert.deepEqual((await invoke(openWhisk, 'outer', eve, { n: 4, pause: 0 })).body.response.result, { twice: 8 });
  }));

/** Passes requests on, and answers the first for each action as OpenWhisk does when its minute is over. */
function startImpatientFront(host, delayed) {
  return serve(async (request, response) => {
    const { authorization, 'content-type': type } = request.headers;
    const passed = fetch(host + request.url, { method: 'POST', headers: { authorization, 'content-type': type }, body: await buffer(request) });
    const [status, body] = await passed.then(async (answer) => [answer.status, await answer.text()]).catch(() => [502, '']);
    const action = path.basename(request.url, '.json');
    const isFirst = !delayed.has(action);
    delayed.add(action);
    response.writeHead(isFirst ? 202 : status, { 'content-type': 'application/json' });
    response.end(isFirst ? JSON.stringify({ code: '0', error: 'Response not yet ready.' }) : body);
  });
}

test('gg force survives a 202 from each of its actions', async (t) => {
  const [openWhisk, delayed] = [await connect(ggFlags), new Set()];
  const front = await startImpatientFront(openWhisk.host, delayed);
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-build-'));
  t.after(() => (front.close(), fs.rmSync(cwd, { recursive: true })));
  fs.cpSync(path.join(__dirname, '../../examples/gg/project'), cwd, { recursive: true });
  await withService(openWhisk, async (service) => {
    const env = { ...service.env, TRAPEZE_APIHOST: front.url, TRAPEZE_TOKEN: service.token('tenant:carol') };
    const run = (program, ...words) => promisify(execFile)(program, words, { cwd, env, timeout: 300_000 });
    await run('trapeze', 'gg', 'infer', 'sh', 'build.sh');
    await run('trapeze', 'gg', 'force', '-j', '2', 'hello');
    assert.match((await run('./hello')).stdout, /hello from a thunk/);
    assert.deepEqual([...delayed].sort(), ['gg', 'gg-store']);
  });
});
