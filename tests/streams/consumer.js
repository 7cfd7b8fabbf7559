'use strict';
// Keeps the JSON of the records that it gets. One that is a certain word makes it misbehave.

const { label, raiseLabel, store } = require('trapeze');

const append = (key, items) => store.update(key, (all = []) => [...all, ...items]);
const read = ({ kinesis }) => JSON.parse(Buffer.from(kinesis.data, 'base64').toString());

exports.main = async ({ Records }) => {
  const [values, isHealed] = [Records.map(read), await store.get('healed')];
  await append('batches', [values.length]);
  await store.put('last', { label: await label(), record: { ...Records.at(-1), kinesis: { ...Records.at(-1).kinesis, data: undefined } } });
  if (values.includes('poison') && !isHealed) throw new Error('it is poisoned');
  if (values.includes('raise')) {
    await raiseLabel('admin');
    await append('raised', [1]);
    throw new Error('secret');
  }
  const listed = isHealed ? -1 : values.indexOf('listed');
  await append('seen', values.slice(0, listed < 0 ? undefined : listed).map((it) => (it.length > 1000 ? it.length : it)));
  return listed < 0 ? {} : { batchItemFailures: [{ itemIdentifier: Records[listed].kinesis.sequenceNumber }] };
};
