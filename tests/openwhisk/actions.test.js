'use strict';
// Actions that belong to no application, made as on a stock runtime.

const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { test } = require('node:test');
const { connect } = require('../../examples/openwhisk');
const { annotation, flags, storedRecord } = require('./support');
const { client, hasWsk } = require('./wsk');

const KIND = require('../../image/runtimes.json').runtimes.trapeze[0].kind;

/** Several files, or one with no extension, go in a zip. */
async function make(t, files, options = {}) {
  const openWhisk = await connect(flags);
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-action-'));
  const actions = client(openWhisk, { kind: KIND, ...flags }, folder);
  const [name, names] = [`test-${randomUUID()}`, Object.keys(files)];
  t.after(() => actions.remove(name).finally(() => fs.rmSync(folder, { recursive: true })));
  for (const file of names) fs.writeFileSync(path.join(folder, file), files[file], { mode: 0o755 });
  const isZip = names.length > 1 || !names[0].includes('.');
  if (isZip) execFileSync('zip', ['-q', 'code.zip', ...names], { cwd: folder });
  await actions.create(name, path.join(folder, isZip ? 'code.zip' : names[0]), options);
  return { openWhisk, name, call: (parameters = {}) => actions.invoke(name, parameters) };
}

test(`actions made with ${hasWsk ? 'wsk' : 'the openwhisk package, as there is NO wsk ON THE PATH'}`, async (t) => {
  await t.test('Node source gets its parameters, and its log is stored', async (t) => {
    const source = 'function main({ greeting, name }) { console.log(`for ${name}`); return { text: `${greeting}, ${name}` }; }';
    const { openWhisk, call } = await make(t, { 'hello.js': source }, { parameters: { greeting: 'Hello' } });
    const { activationId, response } = await call({ name: 'Zoë' });
    assert.deepEqual(response.result, { text: 'Hello, Zoë' });
    assert.match((await storedRecord(openWhisk, activationId)).logs.join('\n'), /for Zoë$/);
  });

  await t.test('a Node archive keeps nothing in a warm container', async (t) => {
    const { openWhisk, call } = await make(t, {
      'index.js': 'exports.main = () => require("./count")();',
      'count.js': `const fs = require('fs');
        let calls = 0;
        module.exports = () => {
          fs.appendFileSync(process.env.TMPDIR + '/calls', '.');
          return { inMemory: ++calls, onDisk: fs.statSync(process.env.TMPDIR + '/calls').size };
        };`,
    });
    const records = [];
    while (records.length < 3) records.push(await storedRecord(openWhisk, (await call()).activationId));
    for (const { response } of records) assert.deepEqual(response.result, { inMemory: 1, onDisk: 1 });
    assert.ok(records.some((record) => annotation(record, 'initTime') === undefined), 'no container was used twice');
  });

  await t.test('a rejection is an application error', async (t) => {
    const { call } = await make(t, { 'fail.js': 'exports.main = async () => { throw new Error("out of stock"); };' });
    const { response } = await call();
    assert.deepEqual([response.status, response.result.error.message], ['application error', 'out of stock']);
  });

  await t.test('a web action answers an anonymous caller', async (t) => {
    const { openWhisk, name } = await make(t, { 'web.js': 'exports.main = ({ n }) => ({ statusCode: 201, body: { twice: 2 * n } });' }, { web: true });
    const response = await fetch(`${openWhisk.host}/api/v1/web/${openWhisk.namespace}/default/${name}?n=21`);
    assert.deepEqual([response.status, await response.json()], [201, { twice: 42 }]);
  });

  await t.test("a native script runs, and cannot read the proxy's environment", async (t) => {
    const script = '#!/bin/sh\ncat /proc/$PPID/environ >/dev/null && read=true || read=false\necho "{\\"got\\": $1, \\"read\\": $read}"\n';
    const { call } = await make(t, { 'exec.sh': script });
    assert.deepEqual((await call({ n: 7 })).response.result, { got: { n: 7 }, read: false });
  });

  await t.test('a native program in an archive runs', async (t) => {
    const program = path.join(os.tmpdir(), `trapeze-${randomUUID()}`);
    t.after(() => fs.rmSync(program));
    const input = '#include <stdio.h>\nint main(int n, char **words) { printf("{\\"got\\": %s}\\n", words[1]); }';
    execFileSync('cc', ['-static', '-s', '-x', 'c', '-o', program, '-'], { input });
    const { call } = await make(t, { exec: fs.readFileSync(program) });
    assert.deepEqual((await call({ n: 7 })).response.result, { got: { n: 7 } });
  });
});
