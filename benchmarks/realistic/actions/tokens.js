// Signs a session token with jsonwebtoken, and checks it again.
const { createSecretKey } = require('node:crypto');
const jwt = require('jsonwebtoken');

const KEY = createSecretKey(Buffer.from('a key that only the benchmark uses'));

/** @param {{ customer: { name: string, email: string } }} params */
exports.main = ({ customer }) => {
  const token = jwt.sign({ ...customer, scopes: ['read', 'write'] }, KEY, { expiresIn: '1h', issuer: 'shop' });
  const { email } = /** @type {import('jsonwebtoken').JwtPayload} */ (jwt.verify(token, KEY, { issuer: 'shop' }));
  return { email, length: token.length };
};
