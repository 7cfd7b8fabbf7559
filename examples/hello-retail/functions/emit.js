'use strict';

const { KinesisClient, PutRecordCommand } = require('@aws-sdk/client-kinesis');

const kinesis = new KinesisClient();

/**
 * Events with one key keep their order.
 * @param {string} type
 * @param {string} key
 * @param {object} data
 */
exports.emit = async (type, key, data) => {
  const Data = Buffer.from(JSON.stringify({ type, data }));
  await kinesis.send(new PutRecordCommand({ StreamName: 'retail', PartitionKey: key, Data }));
};
