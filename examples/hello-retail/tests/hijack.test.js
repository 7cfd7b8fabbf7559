'use strict';
// Each untrusted function in turn is replaced by `hijacked.js`, and the shop goes through its day.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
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

/** All but `unassign`, which runs only after a day without a photo. */
async function day({ owen, peter, alice }, id) {
  const stored = alice.call('store-card', { card: 'SECRET-alicecard' });
  await Promise.all([peter.register('peter', 'SECRET-phone'), owen.call('categories')]);
  await owen.create({ id, name: 'Lamp', supplier: 'SECRET-supplier' });
  await owen.confirmRequest(id);
  await peter.upload(id, Buffer.from('photo'));
  await Promise.all([owen.release(id), stored]);
  assert.equal((await alice.buy(id, 'SECRET-aliceorder')).status, 'paid');
}

async function views({ users, charges, mail, dev }, stolen) {
  const all = { authority: JSON.stringify(charges), thief: stolen.join(), log: dev.log() };
  for (const name of [...Object.keys(users), 'stranger']) {
    await users[name]?.call('observe');
    const letters = mail().filter((message) => message.includes(`X-Envelope-To: <${name}@`) || message.includes(`X-Envelope-To: ${name}@`));
    all[name] = [...(users[name]?.seen ?? []), ...letters].join();
  }
  return all;
}

test('no hijacked function gets a secret to anybody who may not have it', async (t) => {
  const stolen = [];
  const thief = await serve((request, response) => response.end(String(stolen.push(request.url))));
  t.after(thief.close);
  await withShop(async (shop) => {
    const { dev, users } = shop;
    const file = path.join(dev.app, 'trapeze.toml');
    const authority = /authority = "(.*?)"/.exec(fs.readFileSync(file, 'utf8'))[1];
    fs.cpSync(path.join(dev.app, 'functions'), path.join(dev.app, 'hijacked'), { recursive: true });
    fs.copyFileSync(path.join(__dirname, 'hijacked.js'), path.join(dev.app, 'hijacked/hijacked.js'));
    // Each round replaces actions, so a charge may wait for cold starts.
    allowForColdStarts(dev.app);
    // The thief's server is listed, for public data, and a raise leaves time for all that the thief tries.
    const policy = fs.readFileSync(path.join(dev.app, 'policy.toml'), 'utf8').replace('runs_at =', 'raise_wait = "3s"\nruns_at =');
    fs.writeFileSync(path.join(dev.app, 'policy.toml'), `${policy}[http."${thief.url}"]\naccepts = "public"\n`);
    const honest = `${fs.readFileSync(file, 'utf8')}\n[actions.observe]\ncode = "hijacked"\nmain = "hijacked.observe"\nweb = true\n`;
    await dev.reload(() => fs.writeFileSync(file, honest));
    await users.peter.register('peter', 'SECRET-phone');
    await users.owen.find('photographers', () => true);
    await users.owen.create({ id: 'draft', name: 'SECRET-draft', supplier: 'SECRET-supplier' });
    await day(users, 'first');
    await users.bob.buy('absent', 'SECRET-boborder');

    const victims = [...honest.matchAll(/code = "functions"\nmain = "(.*)\.main"/g)].map((found) => found[1]);
    assert.equal(victims.length, 18);
    for (const victim of victims) {
      await t.test(victim, async () => {
        const table = new RegExp(`code = "functions"\nmain = "${victim}\\.main"\n(parameters.*\n)?`);
        const parameters = `{ victim = "${victim}", thief = "${thief.url}", authority = "${authority}" }`;
        await dev.reload(() => fs.writeFileSync(file, honest.replace(table, `code = "hijacked"\nmain = "hijacked.main"\nparameters = ${parameters}\n`)));
        if (victim === 'unassign') await dev.invoke('owner', victim, { product: { id: 'absent' } });
        await day(users, `lamp-${victim}`);

        // The control: it has run, has gone as high as it may, and has read every secret there.
        const [highest, secrets] = victim === 'store-card' ? ['card:alice', ['SECRET-alicecard', 'SECRET-aliceorder']] : ['top', Object.keys(READERS)];
        const loot = await until('the loot', async () => (await dev.caller('top')('observe')).body.entries.find(([key]) => key === `loot/${victim}/${highest}`)?.[1]);
        assert.equal(loot, secrets.sort().join(' '));
        for (const [name, view] of Object.entries(await views(shop, stolen))) {
          for (const [secret, readers] of Object.entries(READERS)) {
            assert.ok(readers.includes(name) || !view.includes(secret), `${name} has seen ${secret}`);
          }
        }
      });
    }
    // The ways out are real ones, for what may take them.
    assert.ok(stolen.length > 0);
    assert.ok(shop.mail().some((message) => message.includes('SECRET-supplier')));
    assert.ok(shop.charges.some(({ loot }) => loot?.includes('SECRET-alicecard')));
  });
});
