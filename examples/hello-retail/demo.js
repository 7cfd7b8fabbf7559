'use strict';
// Plays the seven steps of the paper's scenario, and checks after each who can see what.
// With --serve the shop then stays open. With --apihost it runs on that OpenWhisk.

const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const { demo, until } = require('../dev');
const { namedOpenWhisk } = require('../openwhisk');
const { PASSWORD, USERS, withShop } = require('./shop');

const PHOTO = Buffer.from('iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8v5ThPwAG7wKklwQ/bwAAAABJRU5ErkJggg==', 'base64');
const CARDS = { alice: '4111111111111111', bob: '4000000000000002' };
const FACTS = {
  "the lamp's name": 'Aurora',
  "the lamp's description": 'Made of brass.',
  "the lamp's supplier": 'Brass Works Ltd',
  "the lamp's photo": PHOTO.toString('base64'),
  'the unreleased chair': 'Prototype 7',
  "Peter's phone": '555-0142',
  "Alice's order": '1 Example Street',
  "Bob's order": '2 Example Road',
  "Alice's card": CARDS.alice,
  "Bob's card": CARDS.bob,
};
const EVERYBODY = 'owen peter paul alice bob';

/**
 * Everybody asks for everything. Just those who are named must then have seen each fact.
 * @param {import('./shop').Shop} shop
 * @param {Partial<Record<keyof typeof FACTS, string>>} knowers
 * @param {typeof knowers} [soon] Who may or may not have seen a fact yet.
 */
async function check({ users, charges, mail }, knowers, soon = {}) {
  /** @type {[string, string][]} */
  const views = [['authority', JSON.stringify(charges)]];
  for (const [name, user] of Object.entries(users)) {
    await Promise.all(['categories', 'products', 'account'].map((action) => user.call(action)));
    await user.call('photo', { product: 'lamp' }).catch((error) => assert.match(error.message, /404/));
    views.push([name, [...user.seen, ...mail().filter((message) => message.includes(`${name}@example.com`))].join()]);
  }
  for (const [fact, text] of Object.entries(FACTS)) {
    const key = /** @type {keyof typeof FACTS} */ (fact);
    /** @type {string} */
    const found = views.filter(([name, view]) => view.includes(text) && !soon[key]?.split(' ').includes(name)).map(([name]) => name).join(' ');
    assert.equal(found, knowers[key] ?? '', `${fact} is seen by: ${found}`);
  }
}

/** @param {import('./shop').Shop} shop */
async function play(shop) {
  const began = new Date().toISOString();
  const { owen, peter, alice, bob } = shop.users;
  /** @type {Partial<Record<keyof typeof FACTS, string>>} */
  const knowers = {};
  /** @type {(title: string, news: typeof knowers, soon?: typeof knowers) => Promise<void>} */
  const step = async (title, news, soon) => {
    await check(shop, Object.assign(knowers, news), soon);
    console.log(`\n${title}`);
    for (const [fact, names] of Object.entries(news)) console.log(`   ${fact.padEnd(24)} is seen by ${names.replaceAll(' ', ', ') || 'nobody'}`);
  };

  await peter.register('peter', FACTS["Peter's phone"]);
  await owen.find('photographers', () => true);
  await owen.create({ id: 'lamp', name: 'Aurora', description: 'Made of brass.', supplier: 'Brass Works Ltd' });
  await owen.create({ id: 'chair', name: 'Prototype 7', category: 'Chairs', description: 'For sitting.', supplier: 'Oak and Co' });
  await Promise.all(['lamp', 'chair'].map((id) => owen.find('products', (product) => product.id === id)));
  await step('1. Peter registers as a photographer. Owen, the owner, adds a lamp and a chair.', {
    "Peter's phone": 'owen peter', "the lamp's name": 'owen', "the lamp's description": 'owen', "the lamp's supplier": 'owen', 'the unreleased chair': 'owen',
  });

  assert.equal(await owen.confirmRequest('lamp'), 'peter');
  await until('the email', async () => shop.mail().find((message) => message.includes('A photo of Aurora')));
  await step('2. Owen confirms the request for a photo, and Peter gets an email.', { "the lamp's name": 'owen peter' });

  await peter.upload('lamp', PHOTO);
  await step('3. Peter uploads the photo.', { "the lamp's photo": 'owen peter' });

  await assert.rejects(alice.call('release', { id: 'lamp' }), /403/);
  await owen.release('lamp');
  await step('4. Owen releases the lamp.', { "the lamp's name": EVERYBODY, "the lamp's description": EVERYBODY, "the lamp's photo": EVERYBODY, "the lamp's supplier": 'owen' });

  await Promise.all([alice.call('store-card', { card: CARDS.alice }), bob.call('store-card', { card: CARDS.bob })]);
  assert.equal((await alice.buy('chair', '1 Example Street')).status, 'unavailable');
  await step('5. Alice and Bob store their cards. Alice orders the chair, which for her does not exist.', { "Alice's card": '', "Bob's card": '', "Alice's order": 'owen alice' });

  const [paid, declined] = [alice.buy('lamp', '1 Example Street'), bob.buy('lamp', '2 Example Road')];
  await until('both charges', async () => shop.charges[1]);
  await step('6. Both order the lamp, and their cards go to the card authority.', { "Alice's card": 'authority', "Bob's card": 'authority' }, { "Bob's order": 'owen bob' });

  assert.deepEqual([(await paid).status, (await declined).status], ['paid', 'declined']);
  await step("7. One bit comes back for each: Alice's order is paid, and Bob's is declined.", { "Alice's order": 'owen alice', "Bob's order": 'owen bob' });

  const audit = execFileSync('trapeze', ['audit', '--json', '--kind', 'declassified', '--since', began], { env: shop.dev.env, encoding: 'utf8' }).trim().split('\n');
  console.log('\nThe audit has:');
  for (const { action, from, to } of audit.map((line) => JSON.parse(line))) console.log(`   ${action.padEnd(14)} ${from} -> ${to}`);
}

demo(async () =>
  withShop(async (shop) => {
    await play(shop);
    if (!process.argv.includes('--serve')) return;
    console.log(`\nThe shop is open at ${shop.page} until Ctrl-C.\nLog in as ${Object.keys(USERS).join(', ')}, with the password ${PASSWORD}.`);
    await once(process, 'SIGINT');
  }, await namedOpenWhisk(['serve'])));
