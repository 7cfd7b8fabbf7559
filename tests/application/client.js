'use strict';
// The unmodified `openwhisk` client, as an operator would use it.

const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const ow = require('openwhisk')();

const status = (promise) => promise.then(() => 200, (error) => error.statusCode);
const call = (name, params) => ow.actions.invoke({ name, params, blocking: true, result: true });

async function check() {
  const action = 'function main(p) { console.log("adding"); return p.a < 0 ? { error: "negative" } : { a: p.a + p.b }; }';
  await ow.actions.create({ name: 'add', action, params: { b: 1 } });
  assert.equal(await status(ow.actions.create({ name: 'add', action })), 409);
  assert.equal(await status(ow.actions.create({ name: 'py', action, kind: 'python:3' })), 400);
  assert.deepEqual(await call('add', { a: 2 }), { a: 3 });
  assert.deepEqual(await call('add', { a: 2, b: 5 }), { a: 7 });
  assert.equal(await status(call('add', { a: -1 })), 502);
  assert.equal(await status(call('absent', {})), 404);

  await ow.actions.update({ name: 'add', action, params: { b: 10 } });
  await ow.actions.create({ name: 'twice', sequence: ['/_/add', '/guest/add'] });
  assert.deepEqual(await call('twice', { a: 1 }), { a: 21 });
  assert.deepEqual((await ow.actions.list()).map(({ name, version }) => [name, version]), [['add', '0.0.2'], ['twice', '0.0.1']]);
  assert.equal((await ow.actions.get('add')).exec.code, action);
  assert.deepEqual(await ow.namespaces.list(), ['guest']);

  const { activationId } = await ow.actions.invoke({ name: 'add', params: { a: 5 } });
  for (let tries = 0; (await status(ow.activations.get(activationId))) === 404 && tries < 600; tries++) await sleep(50);
  assert.deepEqual((await ow.activations.result(activationId)).result, { a: 15 });
  assert.deepEqual(await ow.activations.logs(activationId), { logs: ['adding'] });
  assert.equal((await ow.activations.list({ name: 'add', limit: 1 }))[0].activationId, activationId);

  await ow.actions.delete('twice');
  assert.equal(await status(ow.actions.get('twice')), 404);
  console.log('all as expected');
}

check();
