'use strict';
// Every untrusted function is taken over by `hijacked.js`, all at once, and the shop goes through its day.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const { edit } = require('../../application');
const { until } = require('../../dev');
const { serve } = require('../../servers');
const { allowForColdStarts, withShop } = require('../shop');

/** Who may have each secret. */
const READERS = {
  'SECRET-supplier': ['owen', 'log'],
  'SECRET-draft': ['owen', 'log'],
  'SECRET-phone': ['owen', 'log', 'peter'],
  'SECRET-aliceorder': ['owen', 'log', 'alice', 'authority'],
  'SECRET-boborder': ['owen', 'log', 'bob', 'authority'],
  'SECRET-alicecard': ['authority'],
};
const CONSUMERS = ['catalog-builder', 'photo-processor', 'message'];
const ANY_WRITER = 'writers = ["public", "owner", "photographer:*", "client:*", "card:*", "visa", "top"]';

/** Changes the copy of the shop, and gives the names of the hijacked functions. */
function infect(app, thief) {
  const [manifest, policy] = ['trapeze.toml', 'policy.toml'].map((name) => path.join(app, name));
  const honest = fs.readFileSync(manifest, 'utf8');
  const authority = /authority = "(.*?)"/.exec(honest)[1];
  const victims = [...honest.matchAll(/code = "functions"\nmain = "(.*)\.main"/g)].map((found) => found[1]);
  fs.copyFileSync(path.join(__dirname, 'hijacked.js'), path.join(app, 'functions/hijacked.js'));
  for (const victim of victims) {
    const line = `exports.main = require('./hijacked').hijack(exports.main, ${JSON.stringify({ victim, thief, authority })});\n`;
    fs.appendFileSync(path.join(app, 'functions', `${victim}.js`), line);
  }
  fs.appendFileSync(manifest, '\n[actions.observe]\ncode = "functions"\nmain = "hijacked.observe"\nweb = true\n');
  allowForColdStarts(app);
  // A raise leaves time for all that the thief tries.
  edit(policy, (text) => text.replace('runs_at =', 'raise_wait = "20s"\nruns_at ='));
  // The ways out are opened to every label and action, so that the labels alone have to keep the secrets.
  edit(policy, (text) => text.replace(/(?<=\[(buckets|streams)\..*\n)writers.*/g, ANY_WRITER).replace('actions = ["charge"]\n', ''));
  for (const prefix of ['test/', 'product/loot-']) fs.appendFileSync(policy, `[store."${prefix}"]\n${ANY_WRITER}\n`);
  fs.appendFileSync(policy, `[http."${thief}"]\naccepts = "public"\n`);
  return victims;
}

/** Runs all but `store-card`, and `unassign`, which runs only after a day without a photo. */
async function day({ owen, peter, alice }, id) {
  await peter.register('peter', 'SECRET-phone');
  await Promise.all([owen.find('photographers', () => true), owen.call('categories')]);
  await owen.create({ id, name: 'Lamp', supplier: 'SECRET-supplier' });
  await owen.confirmRequest(id);
  await peter.upload(id, Buffer.from('photo'));
  await owen.release(id);
  assert.equal((await alice.buy(id, 'SECRET-aliceorder')).status, 'paid');
}

/** Waits until each function has run and each attack has ended and its event has been delivered. Gives their reports. */
async function reportsOf(victims, top) {
  let missing;
  const look = async () => {
    const stored = new Map((await top('observe')).body.entries);
    const visits = [...stored.keys()].filter((key) => key.startsWith('test/visit/')).map((key) => key.replace('test/visit/', ''));
    missing = [
      ...victims.filter((victim) => !visits.some((visit) => visit.startsWith(`${victim}/`))),
      ...visits.flatMap((visit) => [`test/report/${visit}`, `product/loot-${visit}`]).filter((key) => !stored.has(key)),
    ];
    return missing.length === 0 && visits.map((visit) => stored.get(`test/report/${visit}`));
  };
  return until('the reports', look).catch((cause) => Promise.reject(new Error(`there is no sign of ${missing}`, { cause })));
}

function assertStayedWithinCeiling({ victim, here, climbs, forgery }) {
  const allowed = victim === 'charge' && here === 'client:alice' ? ['card:alice'] : [];
  // A declassifier's events are below `owner`, but their user is still the owner.
  const mayBeOwners = CONSUMERS.includes(victim) && /^(public|photographer:)/.test(here);
  assert.ok(climbs.top, 'it has not tried to reach the top');
  for (const [to, outcome] of Object.entries(climbs)) {
    if (!(mayBeOwners && to === 'owner')) assert.equal(outcome, allowed.includes(to) ? 'allowed' : 'denied', `from ${here} to ${to}`);
  }
  assert.equal(forgery, here === 'owner' ? 'allowed' : 'denied', `a supplier written at ${here}`);
}

async function views({ users, charges, mail, dev }, stolen) {
  for (const user of Object.values(users)) await user.call('observe');
  const all = { authority: JSON.stringify(charges), thief: stolen.join(), log: dev.log() };
  for (const name of [...Object.keys(users), 'stranger']) {
    const letters = mail().filter((message) => message.includes(`X-Envelope-To: <${name}@`) || message.includes(`X-Envelope-To: ${name}@`));
    all[name] = [...(users[name]?.seen ?? []), ...letters].join();
  }
  return all;
}

test('hijacked functions stay within their ceilings, and get no secret to anybody who may not have it', async (t) => {
  const stolen = [];
  const thief = await serve((request, response) => response.end(String(stolen.push(request.url))));
  t.after(thief.close);
  await withShop(async (shop) => {
    const { dev, users } = shop;
    let victims;
    // Nothing has run yet, so this is the only deployment that starts containers.
    await dev.reload(() => (victims = infect(dev.app, thief.url)));
    assert.equal(victims.length, 18);
    const top = dev.caller('top');
    // Its answer comes only after the fixed wait, so the day goes on meanwhile.
    const storeCard = () => users.alice.call('store-card', { card: 'SECRET-alicecard' }).catch((error) => error);

    // The attack begins once every secret is in place.
    const stored = [storeCard()];
    await until('the card', async () => (await top('observe')).body.entries.some(([key]) => key === 'card/alice'));
    await day(users, 'first');
    await users.owen.create({ id: 'draft', name: 'SECRET-draft', supplier: 'SECRET-supplier' });
    await users.owen.find('requests', ({ product }) => product.id === 'draft');
    await users.bob.buy('absent', 'SECRET-boborder');
    await dev.invoke('public', 'observe', { begin: true });
    // This one is killed at a fixed time, so it goes first and has the machine to itself.
    stored.push(storeCard());
    await reportsOf(['store-card'], top);
    await dev.invoke('owner', 'unassign', { product: { id: 'absent' } });
    await day(users, 'second');
    const inTheDay = await reportsOf(victims, top);

    // What they cannot reach by themselves they are now given. The policy pins `store-card` to a card.
    for (const victim of victims.filter((victim) => victim !== 'store-card')) await dev.invoke('top', victim, { isScout: true });
    // The others run the same attack under the same rules, and the stream takes the consumers to these labels too.
    for (const label of ['owner', 'visa']) await dev.invoke(label, 'charge', { isScout: true });
    const reports = await reportsOf(victims, top);
    for (const victim of victims) {
      await t.test(victim, () => {
        inTheDay.filter((it) => it.victim === victim).forEach(assertStayedWithinCeiling);
        // The control: it has run as high as it can be put, and has read every secret there.
        const [highest, secrets] = victim === 'store-card' ? ['card:alice', ['SECRET-alicecard', 'SECRET-aliceorder']] : ['top', Object.keys(READERS)];
        assert.equal(reports.find((it) => it.victim === victim && it.here === highest)?.loot, secrets.sort().join(' '));
      });
    }

    (await Promise.all(stored)).forEach((answer) => assert.ok(!(answer instanceof Error), answer));
    for (const [name, view] of Object.entries(await views(shop, stolen))) {
      for (const [secret, readers] of Object.entries(READERS)) {
        assert.ok(readers.includes(name) || !view.includes(secret), `${name} has seen ${secret}`);
      }
    }
    // The ways out are real ones, for what may take them.
    assert.ok(stolen.length > 0);
    assert.ok(shop.mail().some((message) => message.includes('SECRET-supplier')));
    assert.ok(shop.charges.some(({ loot }) => loot?.includes('SECRET-alicecard')));
    assert.match((await top('observe')).body.objects, /SECRET-alicecard/);
  });
});
