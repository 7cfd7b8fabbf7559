'use strict';
// Builds the catalog and the order book from the stream.

const { store } = require('trapeze');
const { consume } = require('./consume');

exports.main = consume({
  async 'product/create'({ supplier, ...product }) {
    await store.put(`supplier/${product.id}`, supplier);
    await store.put(`product/${product.id}`, product);
  },
  'product/image': ({ id }) => store.update(`product/${id}`, (/** @type {object | undefined} */ product) => ({ ...product, hasPhoto: true })),
  'product/release': (product) => store.put(`product/${product.id}`, { ...product, isReleased: true }),
  'product/purchase': (order) => store.put(`order/${order.id}`, order),
});
