'use strict';

const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { test } = require('node:test');
const { withDeployed } = require('../../examples/deployed');
const { until } = require('../../examples/dev');
const { connect } = require('../../examples/openwhisk');
const { flags } = require('./support');

test("the starter keeps each user's notes apart, and counts them through its stream", async (t) => {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'starter-'));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  execFileSync('trapeze', ['init', folder]);
  await withDeployed(await connect(flags), folder, {}, async ({ api, caller }) => {
    const [alice, bob] = ['user:alice', 'user:bob'].map(caller);
    assert.deepEqual((await alice('notes', { text: 'buy more milk' })).body.notes, ['buy more milk']);
    await until('the count', async () => (await alice('notes')).body.words === 3);
    assert.deepEqual((await bob('notes')).body, { you: 'user:bob', notes: [], words: 0 });
    assert.equal((await fetch(`${api}/notes`)).status, 401);
  });
});
