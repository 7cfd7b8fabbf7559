'use strict';
// Lists the products, or those of one category.

const { store } = require('trapeze');
const { all } = require('./all');
const { web } = require('./web');

exports.main = web(async ({ category }) => {
  const suppliers = new Map(await store.entries({ prefix: 'supplier/' }));
  const products = (await all('product')).filter((product) => !category || product.category === category);
  return products.map((product) => ({ ...product, supplier: suppliers.get(`supplier/${product.id}`) }));
});
