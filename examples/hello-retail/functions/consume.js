'use strict';

/**
 * An event may come twice, so each handler must bear that.
 * @param {Record<string, (data: any) => Promise<unknown>>} handlers By the type of event.
 * @returns {(batch: { Records: { kinesis: { data: string } }[] }) => Promise<void>}
 */
exports.consume = (handlers) => async ({ Records }) => {
  for (const { kinesis } of Records) {
    const { type, data } = JSON.parse(Buffer.from(kinesis.data, 'base64').toString());
    if (Object.hasOwn(handlers, type)) await handlers[type](data);
  }
};
