'use strict';
// Tells the catalog that a product has its photo.

const { store } = require('trapeze');
const { emit } = require('./emit');

/** @param {{ product: { id: string } }} search */
exports.main = async ({ product: { id } }) => {
  await emit('product/image', id, { id });
  await store.del(`request/${id}`);
};
