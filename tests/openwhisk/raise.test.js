'use strict';
// After a raise, nothing that the caller or the invoker waits for depends on hidden work.

const assert = require('node:assert/strict');
const { randomUUID } = require('node:crypto');
const { text } = require('node:stream/consumers');
const { test } = require('node:test');
const { setTimeout: sleep } = require('node:timers/promises');
const { until } = require('../../examples/dev');
const { connect } = require('../../examples/openwhisk');
const { serve } = require('../../examples/servers');
const { annotation, flags, invoke, storedRecord, withApp } = require('./support');

const RAISE_WAIT = 2000;
// Less than the two seconds for which the invoker waits for the end markers.
const SLACK = 1500;

function assertAnsweredOnTime({ status, body }, mark) {
  assert.deepEqual([status, body.response?.result], [200, { mark }]);
  const took = body.duration - (annotation(body, 'initTime') ?? 0);
  assert.ok(took >= RAISE_WAIT - 50 && took < RAISE_WAIT + SLACK, `the answer took ${took} ms`);
}

test('after a raise, with a one-way POST that its server does not answer', async (t) => {
  const arrived = [];
  const server = await serve(async (request) => arrived.push(await text(request)), 0, (await connect(flags)).address);
  t.after(server.close);
  await withApp('raise', { addresses: { 'http://127.0.0.1:3241': server.url } }, async ({ caller, openWhisk, token, trapeze }) => {
    const [eve, admin, marks] = [token('user:eve'), caller('admin'), [randomUUID(), randomUUID()]];
    const first = await invoke(openWhisk, 'hide', eve, { mark: marks[0] });
    const [answered, id] = [Date.now(), first.body.activationId];
    const [audit, [record, storedAfter]] = await Promise.all([
      trapeze('audit', '--json', '--kind', 'raised', '--activation', id),
      storedRecord(openWhisk, id).then((record) => [record, Date.now() - answered]),
    ]);
    // The invoker frees a container at about the time that it stores the record.
    await sleep(500);
    const second = await invoke(openWhisk, 'hide', eve, { mark: marks[1] });

    await t.test('the answer comes at the fixed time', () => assertAnsweredOnTime(first, marks[0]));
    await t.test('the audit has the raise by then', () => assert.match(audit, /"to":"admin"/));
    await t.test("the log's end comes with the answer", () => {
      assert.doesNotMatch(record.logs.join('\n'), /issue while collecting your logs/);
      assert.ok(storedAfter < SLACK, `the record was stored after ${storedAfter} ms`);
    });
    await t.test('the container is kept, and is free for the next call', () => {
      assert.equal(annotation(second.body, 'initTime'), undefined, 'the next call had a cold start');
      assertAnsweredOnTime(second, marks[1]);
    });
    await t.test('the POST, the write and the record all arrive', async () => {
      for (const mark of marks) {
        await until('the POST', async () => arrived.includes(mark));
        assert.deepEqual(await admin('look', { key: `written/${mark}` }), { found: true });
        await until('the record', async () => (await admin('look', { key: `consumed/${mark}` })).found);
      }
      assert.deepEqual(await caller('user:eve')('look', { key: `written/${marks[0]}` }), { found: false });
    });
  });
});
