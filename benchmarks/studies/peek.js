'use strict';
// Lets the driver see how far the work in the background has come.

const { store } = require('trapeze');

/** @param {{ key: string }} parameters */
exports.main = async ({ key }) => ({ body: (await store.get(key)) ?? {} });
