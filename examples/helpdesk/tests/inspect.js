'use strict';
// An honest action for the tests. It stores what it is given, and returns all that its label can read.

const { store } = require('trapeze');

exports.main = async ({ put = {} }) => {
  for (const [key, value] of Object.entries(put)) await store.put(key, value);
  return Object.fromEntries(await store.entries());
};
