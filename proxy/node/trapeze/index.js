'use strict';
// `require('trapeze')`: a thin client of the shim's HTTP API. The shim makes every decision.

const { isAnyArrayBuffer } = require('node:util').types;
const { request } = require('./transport');

const JSON_TYPE = 'application/json';

class TrapezeError extends Error {
  /**
   * @param {string} message
   * @param {string} code
   */
  constructor(message, code) {
    super(message);
    this.name = 'TrapezeError';
    this.code = code;
  }
}

/**
 * @param {string} method
 * @param {string} path
 * @param {import('./transport').Content} [content]
 * @returns {Promise<any>} A value, bytes, or `undefined` for what is absent.
 */
async function call(method, path, content) {
  const { status, type, bytes } = await request(method, path, content);
  if (status === 204) return undefined;
  if (type !== JSON_TYPE && status === 200) return bytes;
  const value = type === JSON_TYPE ? JSON.parse(bytes.toString()) : { error: `status ${status}`, code: 'invalid' };
  if (status === 200) return value;
  if (value.code === 'absent') return undefined;
  throw new TrapezeError(value.error, value.code);
}

/**
 * @param {unknown} value
 * @returns {import('./transport').Content}
 */
function encode(value) {
  // JSON would turn an ArrayBuffer into `{}`.
  const view = isAnyArrayBuffer(value) ? new Uint8Array(value) : value;
  if (ArrayBuffer.isView(view)) {
    const bytes = Buffer.from(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
    return { type: 'application/octet-stream', bytes };
  }
  const text = JSON.stringify(value);
  if (text === undefined) throw new TrapezeError(`a value must be JSON or bytes, not ${typeof value}`, 'invalid');
  return { type: JSON_TYPE, bytes: Buffer.from(text) };
}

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

const store = {
  /** @type {(key: string) => Promise<any>} */
  get: async (key) => call('GET', entry(key)),
  /** @type {(key: string, value: unknown) => Promise<void>} */
  put: async (key, value) => call('PUT', entry(key), encode(value)),
  /** @type {(key: string) => Promise<void>} */
  del: async (key) => call('DELETE', entry(key)),
  /** @type {() => Promise<string[]>} */
  keys: async () => call('GET', '/v1/store'),
};

module.exports = { TrapezeError, label, raiseLabel, store };
