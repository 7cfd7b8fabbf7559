'use strict';

const { setTimeout: sleep } = require('node:timers/promises');
const { invoke } = require('trapeze');

// The pause lets the other callers take the remaining containers.
exports.outer = async ({ n, pause }) => {
  await sleep(pause);
  return invoke('inner', { n }).catch(({ code, message }) => (code === 'throttled' ? { throttled: true } : { error: message }));
};

exports.inner = ({ n }) => ({ twice: 2 * n });
