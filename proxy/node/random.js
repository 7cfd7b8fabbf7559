'use strict';
// Copies of a template begin with the same memory, so each gets new randomness wherever some is stored.

const crypto = require('node:crypto');
const { isAnyArrayBuffer, isArrayBufferView } = require('node:util').types;
const vm = require('node:vm');
const addon = require('./addon');
const { noteDraw } = require('./seeds');

/**
 * Bytes of these lengths may be a key, a salt or a nonce, which must stay the same. Fewer tell one process from
 * another, as in an ObjectId, and more are a pool.
 */
const [SHORTEST_KEY, LONGEST_KEY] = [8, 64];
/** Node draws the bytes for this many values at once. */
const CACHED = { uuids: 128, integers: 1024 };
/** These take a key. Bytes that one has been given must stay the same, as something has been derived from them. */
const KEYED = ['createCipheriv', 'createDecipheriv', 'createHmac', 'createSecretKey', 'hkdfSync', 'pbkdf2Sync', 'scryptSync'];

// These are kept now, because the action may replace them, and so will this file.
const { randomFillSync, randomInt, randomUUID } = crypto;
const state = new Int32Array(4);
let isTemplate = true;
const isCached = { uuids: false, integers: false };
/** @type {{ holder: WeakRef<ArrayBufferLike>, offset: number, drawn: Buffer }[]} */
let draws = [];
/** @type {Uint8Array[]} Each copy fills these anew. */
let stores = [];
/** @type {WeakMap<ArrayBufferLike, { offset: number, length: number }[]>} Small buffers share their memory, so a key is only part of it. */
const keys = new WeakMap();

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
const random = () => {
  if (isTemplate) noteDraw(true);
  return ((nextWord() >>> 5) * 2 ** 26 + (nextWord() >>> 6)) / 2 ** 53;
};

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

/**
 * @param {any} value
 * @param {unknown} [first] These two pick some of its elements, as the arguments of `randomFill` do.
 * @param {unknown} [count]
 * @returns {Uint8Array | undefined} Its bytes, if it is a buffer of any kind.
 */
function bytesOf(value, first, count) {
  if (!isAnyArrayBuffer(value) && !isArrayBufferView(value)) return undefined;
  const { buffer = value, byteOffset = 0, byteLength, BYTES_PER_ELEMENT: size = 1 } = /** @type {any} */ (value);
  const skipped = typeof first === 'number' ? first * size : 0;
  return new Uint8Array(buffer, byteOffset + skipped, typeof count === 'number' ? count * size : byteLength - skipped);
}

/**
 * Remembers where random bytes have been put.
 * @param {unknown} filled
 * @param {unknown[]} args The arguments of the call that put them there.
 */
function noteBytes(filled, args) {
  const bytes = bytesOf(filled, args[1], args[2]);
  if (!bytes || (bytes.length >= SHORTEST_KEY && bytes.length <= LONGEST_KEY)) return;
  draws.push({ holder: new WeakRef(bytes.buffer), offset: bytes.byteOffset, drawn: Buffer.from(bytes) });
}

/** @param {unknown} value An argument of a function that takes a key. */
function noteKey(value) {
  const bytes = bytesOf(value);
  if (!bytes) return;
  const parts = keys.get(bytes.buffer) ?? [];
  parts.push({ offset: bytes.byteOffset, length: bytes.length });
  keys.set(bytes.buffer, parts);
}

/**
 * @param {any} owner
 * @param {string} name A function that gives or fills random bytes, at once or to a callback.
 */
function watchBytes(owner, name) {
  owner[name] = new Proxy(owner[name], {
    apply(method, self, args) {
      if (!isTemplate) return Reflect.apply(method, self, args);
      noteDraw(true);
      const callback = args[args.length - 1];
      if (typeof callback === 'function') {
        args[args.length - 1] = (/** @type {unknown[]} */ ...outcome) => (noteBytes(outcome[1], args), callback(...outcome));
      }
      const filled = Reflect.apply(method, self, args);
      noteBytes(filled, args);
      return filled;
    },
  });
}

/**
 * @param {any} owner
 * @param {string} name A function that draws from one of Node's own caches.
 * @param {keyof typeof CACHED} cache
 */
function watchCache(owner, name, cache) {
  watch(owner, name, () => {
    if (isTemplate) noteDraw(true);
    isCached[cache] = true;
  });
}

/** Call it before the action loads, which may keep these functions. */
function takeOver() {
  reseed();
  Math.random = random;
  coverNewContexts();
  const webCrypto = Object.getPrototypeOf(crypto.webcrypto);
  for (const name of ['randomBytes', 'randomFill', 'randomFillSync']) watchBytes(crypto, name);
  watchBytes(webCrypto, 'getRandomValues');
  for (const name of ['randomUUID', 'randomUUIDv7'].filter((name) => name in crypto)) watchCache(crypto, name, 'uuids');
  watchCache(webCrypto, 'randomUUID', 'uuids');
  watchCache(URL, 'createObjectURL', 'uuids');
  watchCache(crypto, 'randomInt', 'integers');
  for (const name of KEYED) watch(crypto, name, (args) => isTemplate && args.forEach(noteKey));
}

/** Finds the random bytes that the action still holds as they were drawn. Call it after a garbage collection. */
function findStores() {
  stores = draws.flatMap(({ holder, offset, drawn }) => {
    const buffer = holder.deref();
    const end = offset + drawn.length;
    if (!buffer || buffer.byteLength < end) return [];
    if (keys.get(buffer)?.some((key) => key.offset < end && offset < key.offset + key.length)) return [];
    const store = new Uint8Array(buffer, offset, drawn.length);
    return drawn.equals(store) ? [store] : [];
  });
  draws = [];
}

/** Call it in each copy. */
function renew() {
  isTemplate = false;
  reseed();
  for (const store of stores) randomFillSync(store);
  for (let left = isCached.uuids ? CACHED.uuids : 0; left > 0; left--) randomUUID();
  for (let left = isCached.integers ? CACHED.integers : 0; left > 0; left--) randomInt(2);
}

module.exports = { findStores, renew, takeOver };
