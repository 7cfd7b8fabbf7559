'use strict';
// Puts an order's outcome on the stream.

const { emit } = require('./emit');

/** @param {{ id: string }} order */
exports.main = (order) => emit('product/purchase', order.id, order);
