'use strict';
// Copies of a template begin with the same memory, so every store of randomness in it must go.

const crypto = require('node:crypto');
const vm = require('node:vm');
const addon = require('./addon');

/** A key or a seed is no longer. More is a pool, from which every copy would draw the same bytes. */
const LARGEST_KEY_BYTES = 64;

const state = new Int32Array(4);
let isLoading = true;
/** @type {string | undefined} It completes "the action …". */
let obstacle;

function reseed() {
  for (let index = 0; index < state.length; index++) state[index] = addon.randomWord();
}

/** @returns {number} The next word of the xoshiro128+ generator, whose upper bits are the good ones. */
function nextWord() {
  const a = state[0];
  const b = state[1];
  const c = state[2] ^ a;
  const d = state[3] ^ b;
  const word = a + state[3];
  state[0] = a ^ d;
  state[1] = b ^ c;
  state[2] = c ^ (b << 9);
  state[3] = (d << 11) | (d >>> 21);
  return word;
}

/** V8's own generator cannot be seeded again. */
const random = () => ((nextWord() >>> 5) * 2 ** 26 + (nextWord() >>> 6)) / 2 ** 53;

/**
 * Has `listen` hear each call of a method, before it is made.
 * @param {any} owner
 * @param {string} name
 * @param {(args: any[]) => void} listen
 */
function watch(owner, name, listen) {
  owner[name] = new Proxy(owner[name], {
    apply(method, self, args) {
      listen(args);
      return Reflect.apply(method, self, args);
    },
  });
}

/** V8 seeds a new context from a generator that is the same in every copy. */
function coverNewContexts() {
  const covered = new WeakSet();
  const run = vm.Script.prototype.runInContext;
  /** @param {any} context */
  const cover = (context) => {
    if (typeof context !== 'object' || !context || !vm.isContext(context) || covered.has(context)) return;
    covered.add(context);
    // The context's own `Math` may be hidden by one of the caller's. A function made inside gives
    // its code no way out to this context.
    const install = '(next) => { if (typeof Math === "object" && Math?.constructor === ({}).constructor) Math.random = () => next(); }';
    run.call(new vm.Script(`'use strict'; ${install}`), context)(random);
  };
  watch(vm.Script.prototype, 'runInContext', ([context]) => cover(context));
  watch(vm, 'compileFunction', ([, , options]) => cover(options?.parsingContext));
}

/** Node draws the bytes of many UUIDs at once, unless it is told not to. */
function keepUuidCacheEmpty() {
  const uncached = { disableEntropyCache: true };
  for (const name of ['randomUUID', 'randomUUIDv7'].filter((name) => name in crypto)) {
    watch(crypto, name, (args) => isLoading && args.splice(0, 1, uncached));
  }
  const webCrypto = Object.getPrototypeOf(crypto.webcrypto);
  const { randomUUID } = crypto;
  webCrypto.randomUUID = () => randomUUID();
}

/** Other stores of random bytes cannot be emptied, so they rule out copies. */
function watchForPools() {
  /** @param {any[]} args */
  const noteSize = ([wanted]) => {
    if ((typeof wanted === 'number' ? wanted : wanted?.byteLength) > LARGEST_KEY_BYTES) {
      obstacle ??= `draws more than ${LARGEST_KEY_BYTES} random bytes at once while it loads`;
    }
  };
  for (const name of ['randomBytes', 'randomFill', 'randomFillSync']) watch(crypto, name, noteSize);
  watch(Object.getPrototypeOf(crypto.webcrypto), 'getRandomValues', noteSize);
  watch(crypto, 'randomInt', () => (obstacle ??= 'calls crypto.randomInt while it loads'));
  watch(URL, 'createObjectURL', () => (obstacle ??= 'calls URL.createObjectURL while it loads'));
}

/** Call it before the action loads, which may keep these functions. */
function takeOver() {
  reseed();
  Math.random = random;
  coverNewContexts();
  keepUuidCacheEmpty();
  watchForPools();
}

/** Call it in each copy. */
function renew() {
  isLoading = false;
  reseed();
}

module.exports = { findObstacle: () => obstacle, renew, takeOver };
