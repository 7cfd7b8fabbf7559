'use strict';
// A stand-in for an OpenID Connect issuer. Its tokens name a user and an address, and no organisation.

const { generateKeyPairSync, sign } = require('node:crypto');
const { serve } = require('../../servers');

/** @type {(part: object) => string} */
const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');

/** @returns {Promise<{ url: string, close: () => void, logIn: (email: string, claims?: object) => string }>} */
async function startIssuer() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: '1', alg: 'RS256', use: 'sig' }];
  const server = await serve((request, response) => {
    const discovery = { issuer: `http://${request.headers.host}`, jwks_uri: `http://${request.headers.host}/keys` };
    response.setHeader('content-type', 'application/json').end(JSON.stringify(request.url === '/keys' ? { keys } : discovery));
  });
  return {
    ...server,
    logIn(email, claims) {
      const now = Math.floor(Date.now() / 1000);
      const payload = { iss: server.url, aud: 'helpdesk', sub: email.split('@')[0], email, email_verified: true, iat: now, exp: now + 86_400, ...claims };
      const signed = `${encode({ alg: 'RS256', typ: 'JWT', kid: '1' })}.${encode(payload)}`;
      return `${signed}.${sign('sha256', Buffer.from(signed), privateKey).toString('base64url')}`;
    },
  };
}

module.exports = { startIssuer };
