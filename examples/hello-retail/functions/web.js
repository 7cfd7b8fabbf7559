'use strict';
// What the web functions share: who is calling, and what they may send.

const { label } = require('trapeze');

const SLUG = /^[a-z0-9][a-z0-9-]{0,39}$/;

class Refusal extends Error {
  /**
   * @param {number} statusCode
   * @param {string} message
   */
  constructor(statusCode, message) {
    super(message);
    this.statusCode = statusCode;
  }
}

/** @typedef {{ role: string, id: string }} User */
/** @typedef {Record<string, any>} Request */

/**
 * @param {(request: Request, user: User) => Promise<unknown>} handler Gives the body.
 * @returns {(request: Request) => Promise<object>}
 */
const web = (handler) => async (request) => {
  const [role, ...id] = (await label()).split(':');
  try {
    return { body: (await handler(request, { role, id: id.join(':') })) ?? {} };
  } catch (error) {
    if (error instanceof Refusal) return { statusCode: error.statusCode, body: { error: error.message } };
    throw error;
  }
};

/** @type {(user: User, role: string) => void} */
function requireRole(user, role) {
  if (user.role !== role) throw new Refusal(403, `only the ${role} may do this`);
}

/** @type {(request: Request, name: string, longest?: number) => string} */
function text(request, name, longest = 100) {
  const value = typeof request[name] === 'string' ? request[name].trim() : '';
  if (!value || value.length > longest) throw new Refusal(400, `${name} needs 1 to ${longest} characters`);
  return value;
}

/** @type {(request: Request, name: string) => string} */
function slug(request, name) {
  if (!SLUG.test(text(request, name))) throw new Refusal(400, `${name} needs up to 40 small letters, digits and hyphens`);
  return text(request, name);
}

/** @type {(request: Request, name: string) => number} */
function cents(request, name) {
  if (!Number.isSafeInteger(request[name]) || request[name] < 0) throw new Refusal(400, `${name} needs a whole number of cents`);
  return request[name];
}

module.exports = { Refusal, cents, requireRole, slug, text, web };
