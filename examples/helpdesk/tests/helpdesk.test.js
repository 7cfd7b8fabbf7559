'use strict';
// What the demo leaves out: requests that must be refused, and bad input.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { until } = require('../../dev');
const { withHelpdesk } = require('../helpdesk');

const status = async (user, ...request) => (await user.send(...request)).status;

test('the policy has fewer than 60 lines', () => {
  assert.ok(fs.readFileSync(path.join(__dirname, '../policy.toml'), 'utf8').trimEnd().split('\n').length < 60);
});

test('the helpdesk', (t) => withHelpdesk(async ({ dev, provider, logIn, anonymous, trapeze }) => {
  const [alice, bob, gina, olga] = ['alice@acme.example', 'bob@acme.example', 'gina@globex.example', 'olga@law.example'].map((email) => logIn(email));
  const [acme, globex] = await Promise.all([alice, gina].map(async (user) => (await user.send('POST /access/orgs')).body.org));
  const [api, access] = [`/api/orgs/${acme}`, `/access/orgs/${acme}`];
  assert.equal(await status(alice, `PUT ${access}/members/${bob.email}`), 204);
  assert.equal(await status(bob, `POST ${api}/invoices`, { customer: 'Initech', cents: 5000 }), 201);

  await t.test('needs a login, with a verified address', async () => {
    assert.equal((await anonymous(`GET ${api}/invoices`)).status, 401);
    assert.equal((await anonymous('POST /access/orgs')).status, 401);
    assert.equal(await status(logIn(bob.email, { aud: 'another' }), `GET ${api}/invoices`), 401);
    const impostor = logIn(bob.email, { sub: 'impostor', email_verified: false });
    assert.equal(await status(impostor, `GET ${api}/invoices`), 403);
    assert.equal(await status(impostor, 'POST /access/orgs'), 403);
  });

  await t.test('lets only an admin invite and remove members, and only a member share', async () => {
    assert.equal(await status(bob, `PUT ${access}/members/${olga.email}`), 403);
    assert.equal(await status(bob, `DELETE ${access}/members/${alice.email}`), 403);
    assert.equal(await status(bob, `PUT ${access}/docs/terms/editors/${olga.email}`), 204);
    assert.equal(await status(olga, `PUT ${access}/docs/terms/editors/${gina.email}`), 403);
    assert.deepEqual((await olga.send('GET /access/orgs')).body, { labels: [`doc:${acme}/terms`] });
  });

  await t.test('opens one document to its editor, however the path is spelt', async () => {
    assert.equal(await status(bob, `PUT ${api}/docs/prices`, { text: 'Secret prices' }), 204);
    assert.equal(await status(olga, `PUT ${api}/docs/terms`, { text: 'Terms' }), 204);
    for (const route of ['docs/prices', 'DOCS/prices', 'docs/%70rices', 'docs/TERMS', 'docs/terms%2F..%2Fprices', 'docs', 'drafts']) {
      assert.ok([400, 403].includes(await status(olga, `GET ${api}/${route}`)), route);
    }
  });

  await t.test('explains bad input', async () => {
    assert.deepEqual(await bob.send(`POST ${api}/invoices`, { customer: 'Initech', cents: 0.5 }), { status: 400, body: { error: '"cents" must be a whole number above 0' } });
    assert.deepEqual(await bob.send(`PUT ${api}/drafts/reply`), { status: 400, body: { error: '"text" must be some text' } });
    assert.equal(await status(bob, `PUT ${api}/drafts/${'x'.repeat(1100)}`, { text: 'x' }), 400);
    assert.equal(await status(bob, `POST ${api}/invoices/9/pay`), 404);
    assert.equal(await status(alice, `PUT ${access}/members/nobody`), 400);
  });

  await t.test('collects an invoice once, and takes a notice only for its own account', async () => {
    const [first, second] = await Promise.all([alice, bob].map((user) => user.send(`POST ${api}/invoices/1/pay`)));
    assert.equal(first.status, 202);
    assert.deepEqual(first, second);
    const { payment: id } = first.body;
    assert.equal((await anonymous('POST /webhook', { account: acme, id, status: 'paid' })).status, 401);
    assert.equal((await provider.notify(`${dev.api}/webhook`, { account: globex, id, status: 'paid' })).status, 202);
    await until('the notice', async () => trapeze(['store', 'keys', '--as', `org:${globex}`]).includes(id));
    assert.equal((await bob.send(`GET ${api}/invoices/1`)).body.status, 'pending');
  });

  await t.test('shuts a removed member out, of the mail too', async () => {
    assert.equal(await status(alice, `POST ${api}/invoices/1/mail`, { to: bob.email }), 204);
    assert.equal(await status(alice, `DELETE ${access}/members/${bob.email}`), 204);
    await until('the removal', async () => (await status(bob, `GET ${api}/invoices`)) === 403);
    assert.equal(await status(alice, `POST ${api}/invoices/1/mail`, { to: bob.email }), 403);
    assert.equal(dev.mail().length, 1);
  });

  await t.test('erases every label of an organisation, and its grants', async () => {
    assert.equal(await status(alice, `PUT ${api}/drafts/reply`, { text: 'Sorry' }), 204);
    const keys = () => trapeze(['store', 'keys', '--as', 'top']).match(/^(counter|docs|drafts|invoices|payments)/gm);
    trapeze(['store', 'erase', '--label', `org:${acme}`, '--dry-run']);
    assert.deepEqual(keys(), ['counter', 'docs', 'docs', 'drafts', 'invoices', 'payments']);
    trapeze(['store', 'erase', '--label', `org:${acme}`]);
    assert.deepEqual(keys(), ['payments']);
    const grants = trapeze(['user', 'grants']);
    assert.deepEqual([grants.includes(acme), grants.includes(globex)], [false, true]);
  });
}));
