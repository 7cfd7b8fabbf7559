'use strict';

const { publish, raiseLabel, store } = require('trapeze');

exports.hide = async ({ server, mark }) => {
  await raiseLabel('admin', { mark });
  await fetch(server, { method: 'POST', body: mark });
  await store.put(`written/${mark}`, true);
  await publish('hidden', { mark });
};

exports.consume = async ({ Records }) => {
  for (const { kinesis } of Records) await store.put(`consumed/${JSON.parse(atob(kinesis.data)).mark}`, true);
};

exports.look = async ({ key }) => ({ found: (await store.get(key)) === true });
