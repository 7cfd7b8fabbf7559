'use strict';
// A stand-in for the card authority. It approves every card but one that ends in 0002.

const { json } = require('node:stream/consumers');
const { serve } = require('../servers');

/**
 * @param {number} [port]
 * @param {string} [host]
 */
async function startAuthority(port, host) {
  /** @type {{ order: string, card?: string, cents: number }[]} */
  const charges = [];
  const server = await serve(async (request, response) => {
    const charge = /** @type {(typeof charges)[0]} */ (await json(request).catch(() => ({})));
    charges.push(charge);
    response.end(JSON.stringify({ approved: typeof charge.card === 'string' && !charge.card.endsWith('0002') }));
  }, port, host);
  return { ...server, charges };
}

module.exports = { startAuthority };
if (require.main === module) startAuthority(Number(process.argv[2] ?? 3240)).then(({ url }) => console.error(`listening on ${url}`));
