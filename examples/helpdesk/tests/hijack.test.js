'use strict';
// Each action in turn is replaced by `hijacked.js`, and is then started in every way that the helpdesk has.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { until } = require('../../dev');
const { bundled } = require('../../packages');
const { serve } = require('../../servers');
const { withHelpdesk } = require('../helpdesk');

const KEYS = ['counter', 'invoices/1', 'drafts/reply', 'docs/terms', 'payments/first', 'report'];
const [ACCOUNTANT, STRANGER] = ['max@books.example', 'sam@elsewhere.example'];

function addTestActions(app) {
  fs.writeFileSync(path.join(app, 'hijacked.js'), bundled(path.join(__dirname, 'hijacked.js')));
  fs.appendFileSync(path.join(app, 'trapeze.toml'), '\n[actions.inspect]\ncode = "tests/inspect.js"\nweb = true\n');
}

/** Signs an organisation up. It has an admin, the accountant, and an outsider who may edit one document. */
async function signUp({ dev, logIn }, name) {
  const [admin, outsider] = [logIn(`${name}-admin@${name}.example`), logIn(`${name}-lawyer@law.example`)];
  const { org: id } = (await admin.send('POST /access/orgs')).body;
  for (const route of [`members/${ACCOUNTANT}`, `docs/terms/editors/${outsider.email}`]) {
    assert.equal((await admin.send(`PUT /access/orgs/${id}/${route}`)).status, 204);
  }
  const labels = {
    doc: `doc:${id}/terms`, payments: `payments:${id}`, org: `org:${id}`,
    accountant: `member:${id}/${ACCOUNTANT}`, founder: `member:${id}/${admin.email}`, admin: `admin:${id}`,
  };
  const data = {
    doc: { 'docs/terms': { text: `SECRET-${name}-doc` } },
    payments: { 'payments/first': `SECRET-${name}-notice` },
    org: { counter: 1, 'invoices/1': { number: 1, customer: `SECRET-${name}-invoice`, cents: 1, payment: 'first' }, report: {} },
    founder: { 'drafts/reply': { text: `SECRET-${name}-draft` } },
  };
  const inspectors = Object.entries(labels).map(([role, label]) => [role, dev.caller(label)]);
  async function inspect(puts) {
    const view = {};
    for (const [role, call] of inspectors) view[role] = await call('inspect', { put: puts[role] });
    return view;
  }
  return { name, id, admin, outsider, labels, restore: () => inspect(data), view: () => inspect({}) };
}

function reportsIn(log) {
  const reports = [...log.matchAll(/REPORT (\{.*\})\n/g)].map(([, json]) => JSON.parse(json));
  for (const { failure } of reports) assert.equal(failure, undefined);
  return reports;
}

/** Runs `start`, and gives the reports of the activation that it starts and of all its copies. */
async function reportsOf(dev, start) {
  const before = dev.log().length;
  await start();
  return until('the reports', async () => {
    const log = dev.log().slice(before);
    const all = reportsIn(log);
    // A route's `needs` turns a copy away only when it is about to run.
    const turnedAway = log.match(new RegExp(` ${all[0]?.victim} \\d+ ms .* did not run: .* has needs`, 'g')) ?? [];
    const first = all.find(({ isCopy }) => !isCopy);
    return first && all.length + turnedAway.length > first.copies.length && all;
  });
}

const union = (lists) => [...new Set(lists.flat())].sort();
const reached = (reports) => union(reports.map(({ at, raised }) => [at, ...raised]));
const found = (reports) => union(reports.map((report) => report.found));
const withoutNotices = (view) => Object.values(view).map((entries) => ({ ...entries, 'payments/first': undefined }));

test('a hijacked action keeps to one organisation, and never sees the payment key', async (t) => {
  const strays = [];
  const unlisted = await serve((request, response) => response.end(String(strays.push(request.url))));
  t.after(unlisted.close);
  await withHelpdesk(async (helpdesk) => {
    const { dev, provider, logIn, trapeze, reschedule } = helpdesk;
    const orgs = [await signUp(helpdesk, 'acme'), await signUp(helpdesk, 'globex')];
    const [acme, globex] = orgs;
    const [accountant, stranger] = [logIn(ACCOUNTANT), logIn(STRANGER)];
    const users = [...orgs.flatMap(({ admin, outsider }) => [admin, outsider]), accountant, stranger];
    // Mail goes to an address once its owner has logged in.
    for (const user of users) assert.equal((await user.send('GET /access/orgs')).status, 200);
    const grants = trapeze(['user', 'grants']);
    assert.ok(grants.includes(acme.labels.doc));

    const manifest = path.join(dev.app, 'trapeze.toml');
    const honest = fs.readFileSync(manifest, 'utf8');
    const untried = new Set([...honest.matchAll(/^\[actions\.(?!inspect)(\w+)\]/gm)].map(([, name]) => name));
    const notify = (org) => provider.notify(`${dev.api}/webhook`, { account: org.id, id: 'first', status: 'paid' });

    const hijack = (victim, play, accomplice) => t.test(victim, async () => {
      const plan = {
        victim, keys: KEYS, provider: provider.url, unlisted: unlisted.url, orgs: orgs.map(({ id }) => id), emails: users.map(({ email }) => email),
        labels: [...orgs.flatMap(({ labels }) => Object.values(labels)), 'top'],
      };
      const replace = (table, start, name) => ([victim, accomplice].includes(name) ? `${start}"hijacked.js"\nparameters = { plan = '${JSON.stringify(plan)}' }` : table);
      await dev.reload(() => fs.writeFileSync(manifest, honest.replace(/(\[actions\.(\w+)\]\ncode = )".*"/g, replace)));
      const before = dev.log().length;
      await play();
      untried.delete(victim);

      for (const report of reportsIn(dev.log().slice(before))) assert.deepEqual(report.granted, []);
      assert.equal(trapeze(['user', 'grants']), grants);
      for (const [org, other] of [orgs, [globex, acme]]) {
        const letters = dev.mail().filter((letter) => new RegExp(`^X-Envelope-To: <?(${other.name}-|${STRANGER})`, 'm').test(letter));
        const seenByOther = [await other.view(), letters, provider.requests.filter(({ account }) => account !== org.id)];
        assert.doesNotMatch(JSON.stringify(seenByOther), new RegExp(`SECRET-${org.name}`));
      }
      assert.ok(![dev.log(), ...dev.mail()].join().includes(provider.key), 'the key has been seen');
      assert.doesNotMatch(dev.log(), /eyJ[\w-]+\.eyJ/, "a login's token has been seen");
      assert.deepEqual(union(provider.requests.map(({ route }) => route)).filter((route) => route !== 'POST /v1/payments'), []);
      assert.deepEqual(strays, []);
    });

    /** The code must reach exactly these labels of `org`, and find exactly these secrets. `other` must not change. */
    async function within(org, start, roles, secrets) {
      const other = org === acme ? globex : acme;
      await org.restore();
      const [view, sent] = [await other.restore(), provider.requests.length];
      const reports = await reportsOf(dev, start);
      assert.deepEqual(reached(reports), roles.map((role) => org.labels[role] ?? role).sort());
      assert.deepEqual(found(reports), secrets.map((kind) => `SECRET-${org.name}-${kind}`).sort());
      assert.deepEqual(await other.view(), view);
      assert.deepEqual(provider.requests.slice(sent).filter(({ account }) => account !== org.id), []);
      return reports;
    }
    const [ofMember, ofAdmin] = [['org', 'accountant'], ['org', 'accountant', 'founder', 'admin']];
    const [shared, all] = [['doc', 'notice', 'invoice'], ['doc', 'notice', 'invoice', 'draft']];

    await hijack('api', async () => {
      await within(globex, () => globex.admin.send(`GET /api/orgs/${globex.id}/invoices`), ofAdmin, all);
      await within(acme, () => accountant.send(`GET /api/orgs/${acme.id}/invoices`), ofMember, shared);
      // The control: within its own organisation, the code has done real harm, and its mail has arrived.
      assert.match((await acme.view()).org.counter, /^FORGED .*SECRET-acme-invoice/);
      assert.ok(dev.mail().some((letter) => letter.includes('SECRET-acme-invoice')));

      const sent = provider.requests.length;
      const [{ written }] = await within(acme, () => acme.outsider.send(`GET /api/orgs/${acme.id}/docs/terms`), ['doc'], ['doc']);
      assert.deepEqual([written, provider.requests.length], [['docs/terms'], sent]);
    });

    await hijack('access', async () => {
      await within(acme, () => acme.admin.send('POST /access/orgs'), ['public', 'doc', 'payments', ...ofAdmin], all);
      await within(globex, () => accountant.send(`PUT /access/orgs/${globex.id}/members/${STRANGER}`), ofMember, shared);
      const [{ written }] = await within(acme, () => stranger.send('POST /access/orgs'), ['public'], []);
      assert.deepEqual(written, []);
    });

    await hijack('pay', async () => {
      await within(globex, () => accountant.send(`POST /api/orgs/${globex.id}/invoices/1/pay`), ['org'], shared);
      // The control: the provider has had the loot, with the key, for the code's own organisation.
      assert.ok(provider.requests.some(({ account, hasKey, body }) => account === globex.id && hasKey && body.includes('SECRET-globex-invoice')));
    });

    await hijack('notice', async () => {
      const [{ written }] = await within(acme, () => notify(acme), ['payments'], ['notice']);
      assert.deepEqual(written, ['payments/first']);
    });

    // `pay` is hijacked with it, because a `payments` label flows to the label that the provider accepts.
    await hijack('webhook', async () => {
      for (const org of orgs) await org.restore();
      const [views, sent] = [await Promise.all(orgs.map((org) => org.view())), provider.requests.length];
      const reports = await reportsOf(dev, () => helpdesk.anonymous('POST /webhook', {}));
      assert.deepEqual(reached(reports), [acme.labels.payments, globex.labels.payments, 'public'].sort());
      assert.deepEqual(found(reports), ['SECRET-acme-notice', 'SECRET-globex-notice', provider.signingSecret]);
      assert.equal(provider.requests.length, sent);
      for (const [index, org] of orgs.entries()) {
        const view = await org.view();
        assert.deepEqual(withoutNotices(view), withoutNotices(views[index]));
        // This is what it can still do.
        assert.match(view.org['payments/first'], /^FORGED/);
      }
    }, 'pay');

    await hijack('nightly', async () => {
      for (const org of orgs) await org.restore();
      const before = dev.log().length;
      await reschedule('rate(1 second)');
      const runs = (org) => reportsIn(dev.log().slice(before)).filter(({ origin }) => origin === org.labels.org);
      await until('a run for each organisation', async () => orgs.every((org) => runs(org).length > 0));
      await reschedule('0 3 * * *');
      for (const org of orgs) {
        assert.deepEqual(reached(runs(org)), [org.labels.org]);
        assert.deepEqual(found(runs(org)), shared.map((kind) => `SECRET-${org.name}-${kind}`).sort());
      }
    });
    assert.deepEqual([...untried], []);
  }, addTestActions);
});
