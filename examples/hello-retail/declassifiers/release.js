'use strict';
// Trusted: from the owner to everybody. It releases what a product's page shows, and not its supplier.

const { PutObjectCommand, S3Client } = require('@aws-sdk/client-s3');
const { label, publish } = require('trapeze');

const s3 = new S3Client();

/** @param {Record<string, any>} product */
exports.main = async ({ id, name, brand, category, description, cents, photo }) => {
  if ((await label()) !== 'public') return { statusCode: 403, body: { error: 'only the owner may do this' } };
  const texts = { id, name, brand, category, description };
  if (!Object.values(texts).every((field) => typeof field === 'string') || !Number.isSafeInteger(cents)) {
    return { statusCode: 400, body: { error: 'a product needs an id, a name, a brand, a category, a description and cents' } };
  }
  const hasPhoto = typeof photo === 'string';
  if (hasPhoto) await s3.send(new PutObjectCommand({ Bucket: 'photos', Key: id, Body: Buffer.from(photo, 'base64') }));
  await publish('retail', { type: 'product/release', data: { ...texts, cents, hasPhoto } }, { key: id });
  return { body: {} };
};
