'use strict';
// Looks up what an order is for.

const { store } = require('trapeze');

/** @param {{ product: string }} order */
exports.main = async ({ product }) => {
  const found = /** @type {{ name: string, cents: number } | undefined} */ (await store.get(`product/${product}`));
  return found ? { name: found.name, cents: found.cents } : { error: 'NoSuchProduct' };
};
