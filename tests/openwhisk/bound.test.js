'use strict';
// A caller can set neither a bound parameter nor the charter. The call is refused, or its value is ignored.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { edit } = require('../../examples/application');
const { withApp } = require('./support');

const ROUTES = {
  'a web action': ['show', 'user:eve'],
  "a sequence's first step": ['first', 'user:eve'],
  'a declassifier that is a first step': ['declassified', 'public'],
  "a later step, from an earlier one's result": ['later', 'user:eve'],
  'an action that another invokes': ['ask', 'user:eve'],
};

async function get(api, action, query, token) {
  const response = await fetch(`${api}/${action}.json?${new URLSearchParams(query)}`, { headers: token && { authorization: `Bearer ${token}` } });
  assert.notEqual(response.status, 202, 'OpenWhisk did not wait for the answer');
  return response.json();
}

const isRefusal = (answer) => 'error' in answer || 'refused' in answer || answer.statusCode >= 400;

test("a caller's value for a bound parameter does not reach", (t) =>
  withApp('bound', {}, async ({ api, token }) => {
    const eve = token('user:eve');
    for (const [route, [action, label]] of Object.entries(ROUTES)) {
      await t.test(route, async () => {
        assert.deepEqual(await get(api, action, {}, eve), { field: 'name', label });
        const answer = await get(api, action, { field: 'card' }, eve);
        if (!isRefusal(answer)) assert.deepEqual(answer, { field: 'name', label });
      });
    }
  }));

/** It follows the entry point. Older versions of `deploy` bind it as a parameter. */
async function charterOf(openWhisk, action) {
  const { body } = await openWhisk.request('GET', `actions/${action}`);
  const charter = body.exec.main?.split(';charter=')[1] ?? body.parameters.find(({ key }) => key === 'TRAPEZE_CHARTER')?.value;
  assert.ok(charter?.startsWith('v'), `cannot find the charter of ${action}`);
  return charter;
}

test("a caller's charter has no effect on a cold start", (t) =>
  withApp('bound', {}, async ({ api, app, deploy, openWhisk, token }) => {
    const [eve, policy] = [token('user:eve'), path.join(app, 'policy.toml')];
    const strict = fs.readFileSync(policy, 'utf8');
    fs.writeFileSync(policy, `${strict}\n[auth]\nanonymous = true\n`);
    await deploy();
    assert.deepEqual(await get(api, 'first', {}), { field: 'name', label: 'public' });
    const old = await charterOf(openWhisk, 'first.first');
    fs.writeFileSync(policy, strict);

    for (const [name, charter] of Object.entries({ 'an old one of the same action': old, 'an empty one': '', 'a malformed one': 'v1.x.0.x' })) {
      await t.test(name, async () => {
        // An update of the action leaves it no warm container.
        edit(path.join(app, 'trapeze.toml'), (text) => text.replace('parameters = {', `$& round${charter.length} = 0,`));
        await deploy();
        for (const query of [{ TRAPEZE_CHARTER: charter }, {}]) {
          const answer = await get(api, 'first', query);
          assert.ok(isRefusal(answer), `a caller with no login got ${JSON.stringify(answer)}`);
        }
        assert.deepEqual(await get(api, 'first', {}, eve), { field: 'name', label: 'user:eve' });
      });
    }
  }));
