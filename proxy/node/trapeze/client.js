'use strict';
// Values and errors as the shim's HTTP API spells them.

const { types } = require('node:util');
const { request } = require('./transport');

const JSON_TYPE = 'application/json';

class TrapezeError extends Error {
  /**
   * @param {string} message
   * @param {string} code
   * @param {ErrorOptions} [options]
   */
  constructor(message, code, options) {
    super(message, options);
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
  return decode(await request(method, path, content));
}

/**
 * @param {Omit<import('./transport').ShimReply, 'tag'>} reply
 * @returns {any}
 */
function decode({ status, type, bytes }) {
  if (status === 204) return undefined;
  if (type !== JSON_TYPE && status === 200) return bytes;
  const value = type === JSON_TYPE ? JSON.parse(bytes.toString()) : { error: `status ${status}`, code: 'invalid' };
  if (status === 200 || status === 202) return value;
  if (value.code === 'absent') return undefined;
  throw new TrapezeError(value.error, value.code, 'cause' in value ? { cause: value.cause } : undefined);
}

/**
 * @param {unknown} value
 * @returns {import('./transport').Content}
 */
function encode(value) {
  // JSON would turn an ArrayBuffer into `{}`.
  const view = types.isAnyArrayBuffer(value) ? new Uint8Array(value) : value;
  if (ArrayBuffer.isView(view)) {
    const bytes = Buffer.from(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
    return { type: 'application/octet-stream', bytes };
  }
  const text = JSON.stringify(value);
  if (text === undefined) throw new TrapezeError(`a value must be JSON or bytes, not ${typeof value}`, 'invalid');
  return { type: JSON_TYPE, bytes: Buffer.from(text) };
}

/**
 * @param {'invoke' | 'streams'} kind
 * @param {unknown} name
 * @param {unknown} options
 * @returns {string}
 */
function route(kind, name, options) {
  if (typeof name !== 'string' || name.length > 256 || !name.isWellFormed()) {
    throw new TrapezeError('the first argument must be a name from the manifest', 'invalid');
  }
  if (typeof options !== 'object' || options === null) {
    throw new TrapezeError('the options must be an object', 'invalid');
  }
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const query = given.map((pair) => pair.map((part) => encodeURIComponent(String(part).toWellFormed())).join('='));
  return `/v1/${kind}/${encodeURIComponent(name)}?${query.join('&')}`;
}

module.exports = { TrapezeError, call, decode, encode, route };
