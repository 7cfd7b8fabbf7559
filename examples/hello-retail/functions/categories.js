'use strict';
// Lists the categories that have a product.

const { all } = require('./all');
const { web } = require('./web');

exports.main = web(async () => [...new Set((await all('product')).map((product) => product.category))].sort());
