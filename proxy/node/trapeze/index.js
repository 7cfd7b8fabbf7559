'use strict';
// `require('trapeze')`: a thin client of the shim's HTTP API. The shim makes every decision.

const { isDeepStrictEqual } = require('node:util');
const { TrapezeError, call, decode, encode, route } = require('./client');
const { invoke } = require('./invoke');
const { request } = require('./transport');

/**
 * @param {unknown} key
 * @returns {string}
 */
function entry(key) {
  // Longer keys than the store takes could be too long for the shim to say so.
  if (typeof key !== 'string' || key.length > 1024 || !key.isWellFormed()) {
    throw new TrapezeError('a key must be a well-formed string of 1 to 1024 bytes', 'invalid');
  }
  return `/v1/store/${encodeURIComponent(key)}`;
}

/** @returns {Promise<string>} */
async function label() {
  return (await call('GET', '/v1/label')).label;
}

/**
 * @param {string} to
 * @param {object} [answer]
 * @returns {Promise<void>}
 */
async function raiseLabel(to, answer) {
  await call('POST', '/v1/label', encode({ label: to, answer }));
}

/**
 * @param {string} stream
 * @param {unknown} data
 * @param {import('./index').PublishOptions} [options]
 * @returns {Promise<{ sequenceNumber: string }>}
 */
async function publish(stream, data, options = {}) {
  return call('POST', route('streams', stream, options), encode(data));
}

/**
 * Writes only if the key still has the value of `seen`.
 * @param {string} path
 * @param {import('./transport').ShimReply} seen The reply to a read.
 * @param {import('./transport').Content | undefined} content
 * @returns {Promise<boolean>}
 */
async function replace(path, seen, content) {
  const condition = seen.tag ? `if-match: ${seen.tag}` : 'if-none-match: *';
  const reply = await request(content ? 'PUT' : 'DELETE', path, content, condition);
  return reply.status !== 412 && decode(reply) === undefined;
}

/** @type {(value: unknown) => import('./transport').Content | undefined} */
const encodeOrAbsent = (value) => (value === undefined ? undefined : encode(value));

/** @type {(key: string, expected: unknown, value: unknown) => Promise<boolean>} */
async function compareAndSet(key, expected, value) {
  const [path, wanted, content] = [entry(key), encodeOrAbsent(expected), encodeOrAbsent(value)];
  const seen = await request('GET', path);
  // As it would be read back, so that a Date equals its text.
  const isExpected = isDeepStrictEqual(decode(seen), wanted && decode({ status: 200, ...wanted }));
  return isExpected && replace(path, seen, content);
}

/** @type {(key: string, change: (value: any) => unknown) => Promise<unknown>} */
async function update(key, change) {
  for (const path = entry(key); ; ) {
    const seen = await request('GET', path);
    const value = await change(decode(seen));
    if (await replace(path, seen, encodeOrAbsent(value))) return value;
  }
}

/** @typedef {import('./index').PageOptions} PageOptions */

/**
 * @param {'keys' | 'entries'} what
 * @param {PageOptions} options
 * @returns {Promise<{ items: any[], next: string | undefined }>}
 */
async function page(what, options) {
  if (typeof options !== 'object' || options === null) {
    throw new TrapezeError('expected options such as { prefix: "cart/" }', 'invalid');
  }
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const query = new URLSearchParams(given.map(([name, value]) => /** @type {[string, string]} */ ([name, String(value)])));
  const reply = await call('GET', `/v1/${what}?${query}`);
  /** @type {(entry: { key: string, value?: unknown, base64?: string }) => [string, unknown]} */
  const pair = ({ key, value, base64 }) => [key, base64 === undefined ? value : Buffer.from(base64, 'base64')];
  return { items: reply.keys ?? reply.entries.map(pair), next: reply.next ?? undefined };
}

/** @type {(what: 'keys' | 'entries', options: PageOptions) => Promise<any[]>} */
async function allPages(what, options) {
  const all = [];
  for (let found = await page(what, options); ; found = await page(what, { ...options, after: found.next })) {
    all.push(...found.items);
    if (found.next === undefined) return all;
  }
}

const store = {
  /** @type {(key: string) => Promise<any>} */
  get: async (key) => call('GET', entry(key)),
  /** @type {(key: string, value: unknown) => Promise<void>} */
  put: async (key, value) => call('PUT', entry(key), encode(value)),
  /** @type {(key: string) => Promise<void>} */
  del: async (key) => call('DELETE', entry(key)),
  compareAndSet,
  update,
  /** @type {(options?: PageOptions) => Promise<string[]>} */
  keys: async (options) => (options === undefined ? call('GET', '/v1/store') : allPages('keys', options)),
  /** @type {(options?: PageOptions) => Promise<[string, any][]>} */
  entries: async (options = {}) => allPages('entries', options),
  /** @type {(options?: PageOptions) => Promise<{ entries: [string, any][], next: string | undefined }>} */
  list: async (options = {}) => page('entries', options).then(({ items, next }) => ({ entries: items, next })),
};

/** @returns {Promise<import('./index').Caller>} */
async function caller() {
  return call('GET', '/v1/caller');
}

/**
 * @param {string} name
 * @returns {Promise<string>}
 */
async function secret(name) {
  if (typeof name !== 'string' || !/^[\w-]{1,64}$/.test(name)) {
    throw new TrapezeError("a secret's name has 1 to 64 letters, digits, _ or -", 'invalid');
  }
  return call('GET', `/v1/secrets/${name}`);
}

/** @type {(change: object) => Promise<string>} */
const changeGrant = async (change) => (await call('POST', '/v1/grants', encode(change))).label;

const grants = {
  /** @type {() => Promise<string[]>} */
  list: async () => (await call('GET', '/v1/grants')).labels,
  /** @type {(family: string) => Promise<string>} */
  create: (family) => changeGrant({ create: family }),
  /** @type {(user: import('./index').Recipient, label: string) => Promise<void>} */
  give: async (user, label) => void (await changeGrant({ give: label, user })),
  /** @type {(user: import('./index').Recipient, label: string) => Promise<void>} */
  revoke: async (user, label) => void (await changeGrant({ revoke: label, user })),
};

/**
 * @param {string} family
 * @param {...string} ids
 * @returns {string}
 */
function member(family, ...ids) {
  if (ids.length === 0 || [family, ...ids].some((part) => typeof part !== 'string')) {
    throw new TrapezeError('expected the name of a family, and a string for each of its parameters', 'invalid');
  }
  const parts = ids.length === 1 ? ids : ids.map((id) => id.replaceAll('%', '%25').replaceAll('/', '%2F'));
  return `${family}:${parts.join('/')}`;
}

module.exports = { TrapezeError, caller, grants, member, invoke, label, publish, raiseLabel, secret, store };
