'use strict';
// Withdraws a request that has not been answered.

const { store } = require('trapeze');

/** @param {{ product: { id: string } }} search */
exports.main = async ({ product: { id } }) => {
  await store.del(`request/${id}`);
  await store.del(`assignment/${id}`);
};
