'use strict';
// Trusted: from the owner to one photographer. It releases a product's id, name and brand.

const { SFNClient, SendTaskHeartbeatCommand } = require('@aws-sdk/client-sfn');
const { label, publish } = require('trapeze');

const sfn = new SFNClient();

/** @param {{ photographer: string, product?: Record<string, unknown>, token: string }} request */
exports.main = async ({ photographer, product: { id, name, brand } = {}, token }) => {
  if ((await label()) !== `photographer:${photographer}`) return { statusCode: 403, body: { error: 'only the owner may do this' } };
  if (![id, name, brand].every((field) => typeof field === 'string')) return { statusCode: 400, body: { error: 'a product needs an id, a name and a brand' } };
  // The owner cannot see what is in a token. This fails unless it is a real one, and so hides nothing.
  await sfn.send(new SendTaskHeartbeatCommand({ taskToken: token }));
  await publish('retail', { type: 'photo/request', data: { photographer, product: { id, name, brand }, token } }, { key: photographer });
  return { body: {} };
};
