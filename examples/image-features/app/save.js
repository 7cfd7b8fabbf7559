'use strict';
// Fetches an image by its URL, and stores it under a name.

const { PutObjectCommand, S3Client } = require('@aws-sdk/client-s3');

const s3 = new S3Client();
/** Rekognition takes no more. */
const MAX_BYTES = 5 * 1024 * 1024;

/** @type {(statusCode: number, error: string) => object} */
const refusal = (statusCode, error) => ({ statusCode, body: { error } });

/** @param {{ url?: string, name?: string }} parameters */
exports.main = async ({ url = '', name }) => {
  if (!URL.canParse(url) || typeof name !== 'string' || !name) return refusal(400, 'give a url and a name');
  const response = await fetch(url).catch((error) => error);
  if (response instanceof Error) return refusal(502, `${new URL(url).origin} cannot be reached, or the policy does not list it`);
  if (!response.ok) return refusal(502, `the image's server answered ${response.status}`);
  const pieces = [];
  let bytes = 0;
  for await (const piece of response.body ?? []) {
    bytes += piece.length;
    if (bytes > MAX_BYTES) return refusal(413, 'the image is larger than 5 MB');
    pieces.push(piece);
  }
  await s3.send(new PutObjectCommand({ Bucket: 'images', Key: name, Body: Buffer.concat(pieces) }));
  return { body: { name, bytes } };
};
