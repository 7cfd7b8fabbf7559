// Run these with `node --test`. Each test gets the whole application, with an empty store.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { start } from './app.mjs';

test('an organisation shares its notes, and no other can see them', async (t) => {
  const app = await start(t);
  const alice = app.as('member:acme/alice');
  const bob = app.as('member:acme/bob');
  const eve = app.as('member:globex/eve');

  await alice('POST /notes/acme', { text: 'launch on Monday' });
  assert.deepEqual((await bob('GET /notes/acme')).body.notes, ['launch on Monday']);
  await app.eventually(async () => assert.equal((await bob('GET /notes/acme')).body.words, 3));

  // Eve's request runs the same code on the same key, and finds nothing.
  assert.deepEqual((await eve('GET /notes/globex')).body, { you: 'org:globex', notes: [], words: 0 });
  assert.equal((await eve('GET /notes/acme')).status, 403);
  assert.equal((await app.anonymous('GET /notes/acme')).status, 401);

  // Only an admin may delete the notes.
  assert.equal((await bob('DELETE /notes/acme')).status, 403);
  await app.as('admin:acme')('DELETE /notes/acme');
  assert.deepEqual((await bob('GET /notes/acme')).body.notes, []);
});

test('a draft is hidden from other members, but not from an admin', async (t) => {
  const app = await start(t);
  const alice = app.as('member:acme/alice');
  const bob = app.as('member:acme/bob');
  const admin = app.as('admin:acme');

  await alice('POST /drafts/acme', { text: 'plan a party' });
  assert.deepEqual((await bob('GET /drafts/acme')).body.drafts, []);

  // This header chooses a label when the path and the login leave several open.
  const asAlice = { 'Trapeze-Label': 'member:acme/alice' };
  assert.deepEqual((await admin('GET /drafts/acme', {}, asAlice)).body.drafts, ['plan a party']);
  assert.equal((await bob('GET /drafts/acme', {}, asAlice)).status, 403);
});
