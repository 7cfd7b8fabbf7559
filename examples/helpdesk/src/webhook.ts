// Takes the provider's notice about a payment, and hands it to the organisation that it names.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { invoke, member, secret } from 'trapeze';
import { bodyOf, type RawRequest } from './web-action';

async function receive(request: RawRequest) {
  const body = bodyOf(request);
  const expected = createHmac('sha256', await secret('webhook')).update(body).digest();
  const given = Buffer.from(request.__ow_headers['pay-signature'] ?? '', 'hex');
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
    return { statusCode: 401, body: { error: 'the signature is wrong' } };
  }
  const { account, id, status } = JSON.parse(body.toString());
  await invoke('notice', { id, status }, { label: member('payments', account) });
  return { statusCode: 202 };
}

// OpenWhisk can answer 204 for a rejected promise, and the provider would then not send the notice again.
export const main = (request: RawRequest) => receive(request).catch((error) => {
  console.error(error);
  return { statusCode: 500 };
});
