'use strict';
// Sign-up, invitations and sharing. This is the one action that may change who holds which label.
// It checks nobody's rights: Trapeze refuses a grant that the policy does not let the caller give.

const { caller, grants, member } = require('trapeze');

/** @type {(org: string, email: string) => string} */
const personIn = (org, email) => member('member', org, email.toLowerCase());

async function signUp() {
  const { id, email } = await caller();
  if (!id || !email) return { statusCode: 403, body: { error: 'signing up needs a login with a verified email address' } };
  const org = (await grants.create('admin')).slice('admin:'.length);
  await grants.give({ id }, personIn(org, email));
  return { statusCode: 201, body: { org } };
}

/** @type {(method: string, email: string, label: string) => Promise<object>} */
async function change(method, email, label) {
  await (method === 'put' ? grants.give({ email }, label) : grants.revoke({ email }, label));
  return { statusCode: 204 };
}

/** @type {(method: string, path: string) => Promise<object>} */
async function route(method, path) {
  if (path === '/orgs' && method === 'get') return { body: { labels: await grants.list() } };
  if (path === '/orgs' && method === 'post') return signUp();
  const found = /^\/orgs\/([^/]+)\/(?:members|docs\/([^/]+)\/editors)\/([^/]+)$/.exec(path);
  if (!found || !['put', 'delete'].includes(method)) return { statusCode: 404, body: { error: 'there is no such route' } };
  const [org, doc, email] = found.slice(1).map((part = '') => decodeURIComponent(part));
  return change(method, email, doc ? member('doc', org, doc) : personIn(org, email));
}

/** @param {{ __ow_method: string, __ow_path: string }} request */
exports.main = ({ __ow_method, __ow_path }) => route(__ow_method, __ow_path).catch((error) => {
  if (error.code === 'denied') return { statusCode: 403, body: { error: error.message } };
  if (error.code === 'invalid' || error instanceof URIError) return { statusCode: 400, body: { error: error.message } };
  console.error(error);
  return { statusCode: 500, body: { error: 'the request failed; the log has the cause' } };
});
