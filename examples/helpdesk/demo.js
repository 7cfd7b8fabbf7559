'use strict';
// A day at the helpdesk. It prints each request with its answer, and fails unless that is the one it should be.

const assert = require('node:assert/strict');
const { demo, until } = require('../dev');
const { withHelpdesk } = require('./helpdesk');

/** @typedef {import('./helpdesk').User} User */

/** @type {Map<string, string>} Organisations have random ids, which are printed as names. */
const names = new Map();

/** @type {(line: string) => void} */
const print = (line) => console.log([...names].reduce((text, [id, name]) => text.replaceAll(id, name), line));

/** @type {(title: string) => void} */
const chapter = (title) => print(`\n# ${title}`);

/** @type {(who: string, what: string, outcome: string) => void} */
const show = (who, what, outcome) => print(`${who.padEnd(9)}${what}\n${' '.repeat(11)}${outcome}`);

/** @type {(user: User, request: string, answer: import('./helpdesk').Answer) => void} */
const showAnswer = ({ email }, request, { status, body }) => show(email.split('@')[0], request, `${status} ${body?.error ?? (body && JSON.stringify(body))}`.trim());

/**
 * Sends a request, which must get this status.
 * @param {User} user
 * @param {string} request
 * @param {number} status
 * @param {{ body?: object, label?: string }} [extras]
 */
async function step(user, request, status, { body, label } = {}) {
  const answer = await user.send(request, body, label ? { 'trapeze-label': label } : {});
  showAnswer(user, [request, body && JSON.stringify(body), label && `(Trapeze-Label: ${label})`].filter(Boolean).join(' '), answer);
  assert.equal(answer.status, status, `the status should be ${status}`);
  return answer.body;
}

/** @type {(user: User, name: string) => Promise<string>} */
async function signUp(user, name) {
  const answer = await user.send('POST /access/orgs');
  if (answer.status === 201) names.set(answer.body.org, name);
  showAnswer(user, 'POST /access/orgs', answer);
  assert.equal(answer.status, 201);
  return answer.body.org;
}

/** @param {import('./helpdesk').Helpdesk} helpdesk */
async function play({ dev, provider, logIn, trapeze, reschedule }) {
  const [alice, bob, carol] = ['alice', 'bob', 'carol'].map((name) => logIn(`${name}@acme.example`));
  const [gina, max, olga] = ['gina@globex.example', 'max@books.example', 'olga@law.example'].map((email) => logIn(email));

  chapter('Two organisations sign up, with no change to the policy. Their random ids are shown as ACME and GLOBEX.');
  const [acme, globex] = [await signUp(alice, 'ACME'), await signUp(gina, 'GLOBEX')];
  const [atAcme, atGlobex] = [`/api/orgs/${acme}`, `/api/orgs/${globex}`];

  chapter("Alice is Acme's admin, so she can invite Bob and Carol. Gina, of Globex, cannot invite herself.");
  await step(alice, `PUT /access/orgs/${acme}/members/${bob.email}`, 204);
  await step(alice, `PUT /access/orgs/${acme}/members/${carol.email}`, 204);
  await step(gina, `PUT /access/orgs/${acme}/members/${gina.email}`, 403);

  chapter("Drafts are private. The code lists every draft in the store, and Carol does not get Bob's.");
  const draft = { id: 'reply', text: 'Dear Initech, we are sorry' };
  await step(bob, `PUT ${atAcme}/drafts/reply`, 204, { body: { text: draft.text } });
  assert.deepEqual(await step(bob, `GET ${atAcme}/drafts`, 200), [draft]);
  assert.deepEqual(await step(carol, `GET ${atAcme}/drafts`, 200), []);

  chapter("An admin may work at a member's label, and a colleague may not. Alice reads Bob's draft and deletes it.");
  const asBob = { label: `member:${acme}/${bob.email}` };
  await step(carol, `GET ${atAcme}/drafts`, 403, asBob);
  assert.deepEqual(await step(alice, `GET ${atAcme}/drafts`, 200, asBob), [draft]);
  await step(alice, `DELETE ${atAcme}/drafts/reply`, 204, asBob);
  assert.deepEqual(await step(bob, `GET ${atAcme}/drafts`, 200), []);

  chapter('Invoices are shared. Three colleagues add twelve at once, and no number is given twice.');
  const adding = Array.from({ length: 12 }, (_, index) => [alice, bob, carol][index % 3].send(`POST ${atAcme}/invoices`, { customer: 'Initech', cents: 5000 }));
  const numbers = (await Promise.all(adding)).map(({ body }) => body.number).sort((a, b) => a - b);
  show('all', `POST ${atAcme}/invoices, 12 times`, `numbers ${numbers.join(' ')}`);
  assert.deepEqual(numbers, Array.from(adding, (_, index) => index + 1));

  chapter("Globex uses the same keys in the store, and has a counter of its own. Gina cannot read Acme's invoices.");
  assert.equal((await step(gina, `POST ${atGlobex}/invoices`, 201, { body: { customer: 'Hooli', cents: 900 } })).number, 1);
  await step(gina, `GET ${atAcme}/invoices/1`, 403);

  chapter('Max keeps the books of both. Each of his requests runs in just one.');
  await step(alice, `PUT /access/orgs/${acme}/members/${max.email}`, 204);
  await step(gina, `PUT /access/orgs/${globex}/members/${max.email}`, 204);
  assert.equal((await step(max, `GET ${atAcme}/invoices/1`, 200)).customer, 'Initech');
  assert.equal((await step(max, `GET ${atGlobex}/invoices/1`, 200)).customer, 'Hooli');

  chapter('Bob shares one document with Olga, an outside lawyer. She edits it, and can reach nothing else.');
  const sharing = `/access/orgs/${acme}/docs/terms/editors/${olga.email}`;
  await step(bob, `PUT ${atAcme}/docs/terms`, 204, { body: { text: 'Pay in 90 days' } });
  await step(bob, `PUT ${sharing}`, 204);
  assert.equal((await step(olga, `GET ${atAcme}/docs/terms`, 200)).text, 'Pay in 90 days');
  await step(olga, `PUT ${atAcme}/docs/terms`, 204, { body: { text: 'Pay in 30 days' } });
  await step(olga, `GET ${atAcme}/invoices/1`, 403);

  chapter('Bob sees her edit, and takes the document back. Her login is still valid, and no longer opens it.');
  assert.equal((await step(bob, `GET ${atAcme}/docs/terms`, 200)).text, 'Pay in 30 days');
  await step(bob, `DELETE ${sharing}`, 204);
  await until('the revocation', async () => (await olga.send(`GET ${atAcme}/docs/terms`)).status !== 200);
  await step(olga, `GET ${atAcme}/docs/terms`, 403);

  chapter("Bob collects an invoice. Trapeze adds the provider's key and Acme's account, so the code never holds the key.");
  const { payment } = await step(bob, `POST ${atAcme}/invoices/1/pay`, 202);
  assert.deepEqual(provider.requests, [{ route: 'POST /v1/payments', account: acme, hasKey: true, body: '{"cents":5000}' }]);
  show('provider', `receives ${provider.requests[0].route} ${provider.requests[0].body}`, `with the right key, for the account ${provider.requests[0].account}`);

  chapter('The provider reports the payment to a webhook, which needs no login and checks the signature.');
  const notice = { account: acme, id: payment, status: 'paid' };
  for (const [who, secret, expected] of /** @type {const} */ ([['stranger', 'a guess', 401], ['provider', provider.signingSecret, 202]])) {
    const { status } = await provider.notify(`${dev.api}/webhook`, notice, secret);
    show(who, `POST /webhook ${JSON.stringify(notice)}`, String(status));
    assert.equal(status, expected);
  }
  await until('the notice', async () => (await bob.send(`GET ${atAcme}/invoices/1`)).body.status === 'paid');
  await step(bob, `GET ${atAcme}/invoices/1`, 200);

  chapter('Mail goes only to people who may read it. Bob can send an invoice to Carol, but not to Gina.');
  await step(bob, `POST ${atAcme}/invoices/2/mail`, 204, { body: { to: carol.email } });
  await step(bob, `POST ${atAcme}/invoices/2/mail`, 403, { body: { to: gina.email } });
  const [letter, ...others] = dev.mail();
  assert.match(letter, /^X-Envelope-To: <?carol@acme\.example.*Initech owes 5000 cents/ms);
  assert.deepEqual(others, []);
  show('outbox', 'holds one message, to Carol', letter.trim().split('\n').at(-1) ?? '');

  chapter('A nightly job runs once for each organisation. The demo brings it forward from 03:00.');
  await reschedule('rate(1 second)');
  await until('both reports', async () => (await Promise.all([atAcme, atGlobex].map((at) => max.send(`GET ${at}/report`)))).every(({ status }) => status === 200));
  await reschedule('0 3 * * *');
  assert.deepEqual(await step(alice, `GET ${atAcme}/report`, 200), { unpaid: 11, cents: 55_000 });
  assert.deepEqual(await step(gina, `GET ${atGlobex}/report`, 200), { unpaid: 1, cents: 900 });

  chapter('Acme leaves, and the operator erases it with one command. Globex is as it was.');
  const [erase, keys] = [['store', 'erase', '--label', `org:${acme}`], ['store', 'keys', '--as', `admin:${acme}`]];
  show('operator', `trapeze ${erase.join(' ')}`, trapeze(erase).split('\n').filter((line) => /^(Labels|Grants|Values):/.test(line)).join(' '));
  // A last run of the nightly job may have been under way, and the command says to repeat it then.
  await until('the last keys to go', async () => trapeze(keys) === '' || void trapeze(erase));
  show('operator', `trapeze ${keys.join(' ')}`, '(no keys)');
  await until('the erasure', async () => (await alice.send(`GET ${atAcme}/invoices`)).status !== 200);
  await step(alice, `GET ${atAcme}/invoices/1`, 403);
  assert.equal((await step(max, `GET ${atGlobex}/invoices/1`, 200)).customer, 'Hooli');

  print('\nEvery answer was the right one. The rules that decided them are in examples/helpdesk/policy.toml.');
}

print('A helpdesk for businesses: an Express application with no access checks (examples/helpdesk/src/api.ts).');
print('Each step below is a real request to it, running on `trapeze dev`, followed by the answer.');
demo(() => withHelpdesk(play));
