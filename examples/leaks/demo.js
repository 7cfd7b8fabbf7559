'use strict';
// Runs four leaks in three deployments: two that differ only in Bob's secret, and a control.
// With --apihost they are on that OpenWhisk.

const { randomBytes } = require('node:crypto');
const path = require('node:path');
const { isDeepStrictEqual } = require('node:util');
const { edit } = require('../application');
const { withDeployed } = require('../deployed');
const { demo, withDev } = require('../dev');
const { namedOpenWhisk } = require('../openwhisk');
const { readCounter, readWithoutSandbox } = require('./counter');

const BITS = [...Array(64).keys()];

/**
 * @typedef {(action: string, parameters: object) => Promise<any>} Caller
 * @typedef {{ bob: Caller, eve: Caller, both: string, width: number }} World
 *   `both` is the least label above the two, and `width` is the number of Eve's calls at one time.
 * @typedef {{ seen: unknown, ones: boolean[] }} View All that Eve gets, and what she makes of it.
 */

/** @type {(width: number, call: (bit: number) => Promise<any>) => Promise<any[]>} */
async function forEachBit(width, call) {
  const [left, answers] = [BITS.values(), Array(BITS.length)];
  await Promise.all(Array.from({ length: width }, async () => {
    for (const bit of left) answers[bit] = await call(bit);
  }));
  return answers;
}

/** @type {(answers: any[]) => View} */
const bySilence = (answers) => ({ seen: answers, ones: answers.map((answer) => answer.error !== undefined) });

/** @type {Record<string, (world: World) => Promise<View>>} */
const LEAKS = {
  async 'termination channel'({ eve, both, width }) {
    const first = await eve('encode', { keys: 'a', to: both });
    const { seen, ones } = bySilence(await forEachBit(width, (bit) => eve('probe', { keys: 'a', bit })));
    return { seen: [first, seen], ones };
  },
  async 'conflicting writes'({ bob, eve }) {
    await bob('encode', { keys: 'b' });
    const seen = await eve('overwrite', { keys: 'b' });
    return { seen, ones: seen.values.map((/** @type {string} */ value) => value !== 'zero') };
  },
  async 'raise, then loop'({ eve, both, width }) {
    return bySilence(await forEachBit(width, (bit) => eve('loop', { to: both, bit })));
  },
};

/** @type {(secret: string) => string} */
const inBinary = (secret) => BigInt(`0x${secret}`).toString(2).padStart(64, '0');

/** @type {(ones: boolean[]) => string} */
const inHex = (ones) => BigInt(`0b${ones.map(Number).join('')}`).toString(16).padStart(16, '0');

/**
 * @param {Caller} eve
 * @param {Caller} above A caller at the label `to`.
 * @param {string} to
 * @returns {Promise<View>}
 */
async function spell(eve, above, to) {
  const view = await readCounter((from) => eve('spell', { to, from }), BITS.length);
  const { spelt } = await above('spelt', {});
  // On a busy machine, some calls are killed before they have started them all.
  if (spelt.length < 3) throw new Error(`the raised code started processes only ${spelt.length} times`);
  return view;
}

/** @type {(app: string) => void} OpenWhisk gives a container's start no more than the action's time. */
function allowForColdStarts(app) {
  edit(path.join(app, 'trapeze.toml'), (text) => text.replaceAll('timeout = "3s"', 'timeout = "5s"'));
}

/**
 * @param {string} secret In hexadecimal.
 * @param {string[]} labels Bob's, Eve's and the one above both.
 * @param {import('../openwhisk').OpenWhisk} [openWhisk]
 * @returns {Promise<View[]>}
 */
function attack(secret, [bobs, eves, both], openWhisk) {
  /** @type {(dev: import('../application').Running, width: number) => Promise<View[]>} */
  const run = async (dev, width) => {
    const [bob, eve] = [bobs, eves].map(dev.caller);
    await bob('keep', { secret: inBinary(secret) });
    const views = [];
    for (const leak of Object.values(LEAKS)) views.push(await leak({ bob, eve, both, width }));
    // Sharing a label would not open this leak, so its control has no sandbox instead.
    views.push(bobs === eves ? { seen: null, ones: readWithoutSandbox(inBinary(secret)) } : await spell(eve, dev.caller(both), both));
    // Otherwise Eve would see nothing only because the raised code had done nothing.
    const encoded = await dev.caller(both)('overwrite', { keys: 'a' });
    const found = inHex(encoded.values.map((/** @type {string} */ value) => value === 'one'));
    if (found !== secret) throw new Error(`the raised code wrote ${found}, not ${secret}`);
    return views;
  };
  // A small invoker would keep the last of 64 calls waiting for longer than OpenWhisk waits.
  if (openWhisk) return withDeployed(openWhisk, __dirname, { prepare: allowForColdStarts }, (deployed) => run(deployed, 8));
  return withDev(__dirname, { options: ['--proxies', '64'] }, (dev) => run(dev, BITS.length));
}

async function main() {
  const openWhisk = await namedOpenWhisk();
  const secrets = [0, 1].map(() => randomBytes(8).toString('hex'));
  console.log(`Bob's secret is ${secrets[0]} in one deployment and ${secrets[1]} in another.`);
  console.log('In the control he has the first, and shares his label with Eve. For process ids, it has no sandbox.\n');
  const attacks = [
    ...secrets.map((secret) => () => attack(secret, ['user:bob', 'user:eve', 'top'], openWhisk)),
    () => attack(secrets[0], ['user:both', 'user:both', 'user:both'], openWhisk),
  ];
  const started = [];
  // An OpenWhisk has one store, so there they take turns.
  for (const start of attacks) started.push(openWhisk ? await start() : start());
  const [first, second, control] = await Promise.all(started);
  /** @type {(cells: string[]) => void} */
  const row = (cells) => console.log(cells.map((cell) => cell.padEnd(21)).join('').trimEnd());
  row(['Eve reads', 'first', 'second', 'all that she saw', 'control']);
  const held = [...Object.keys(LEAKS), 'process ids'].map((name, at) => {
    const isSame = isDeepStrictEqual(first[at].seen, second[at].seen);
    const [one, other, recovered] = [first, second, control].map((views) => inHex(views[at].ones));
    row([name, one, other, isSame ? 'the same' : 'DIFFERENT', recovered]);
    return isSame && recovered === secrets[0];
  });
  if (held.includes(false)) throw new Error('Eve saw a difference, or the control did not recover the secret');
  console.log('\nEve learnt nothing. In the control the same programs gave her all 64 bits.');
}

demo(main);
