'use strict';
// Both users call this one action, so they compete for its warm proxies too.

const { invoke, raiseLabel, store } = require('trapeze');

/** @param {{ calls?: number, raise?: string }} parameters */
exports.main = async ({ calls = 0, raise }) => {
  if (raise) await raiseLabel(raise, { done: true });
  await Promise.all(Array.from({ length: calls }, () => invoke('work', {}, { blocking: false })));
  await store.get('key');
  return { done: true };
};
