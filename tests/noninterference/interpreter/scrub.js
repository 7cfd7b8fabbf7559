'use strict';
// Takes out of a result what differs between any two runs. Identifiers are compared by other rules.

const IDENTIFIER = /(?<=activationId":"|[sS]equenceNumber":"|eventID":"shardId-\d+:|<UploadId>)[^"<]+/g;
const TIME = /(?<=(?:startDate|stopDate|ArrivalTimestamp)":)[\d.]+|(?<=last-modified":"|<LastModified>)[^"<]+/g;
const PORT = /(?<=127\.0\.0\.1:)\d+/g;
const PAGE_TOKEN = /(?<=ContinuationToken>)[\w-]+/g;

/** A workflow's data holds the context, whose handles the test has passed in. */
const withoutHandles = (name, value) => (name === 'handles' ? null : value);

exports.scrub = (result, prefix) => {
  const whole = JSON.stringify(result ?? null, withoutHandles);
  const text = whole
    .replace(PAGE_TOKEN, (token) => Buffer.from(token, 'base64url').toString())
    .replace(IDENTIFIER, 'ID')
    .replace(TIME, 'TIME')
    .replace(PORT, 'PORT')
    .replaceAll(prefix, '');
  return { text, ids: whole.match(IDENTIFIER) ?? [] };
};
