'use strict';
// Gives a product's photo, in base64.

const { GetObjectCommand, NoSuchKey, S3Client } = require('@aws-sdk/client-s3');
const { Refusal, slug, web } = require('./web');

const s3 = new S3Client();

exports.main = web(async (request) => {
  try {
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: 'photos', Key: slug(request, 'product') }));
    return { photo: await Body?.transformToString('base64') };
  } catch (error) {
    throw error instanceof NoSuchKey ? new Refusal(404, 'there is no such photo') : error;
  }
});
