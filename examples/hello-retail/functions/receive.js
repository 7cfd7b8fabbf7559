'use strict';
// Takes a photographer's photo, and lets the workflow go on.

const { PutObjectCommand, S3Client } = require('@aws-sdk/client-s3');
const { SFNClient, SendTaskSuccessCommand } = require('@aws-sdk/client-sfn');
const { store } = require('trapeze');
const { Refusal, requireRole, slug, text, web } = require('./web');

const [s3, sfn] = [new S3Client(), new SFNClient()];
const LONGEST_PHOTO = 700_000;

exports.main = web(async (request, user) => {
  requireRole(user, 'photographer');
  const [product, Body] = [slug(request, 'product'), Buffer.from(text(request, 'photo', LONGEST_PHOTO), 'base64')];
  const assignment = /** @type {{ token: string } | undefined} */ (await store.get(`assignment/${product}`));
  if (!assignment) throw new Refusal(404, 'there is no such assignment');
  await s3.send(new PutObjectCommand({ Bucket: 'photos', Key: product, Body }));
  await sfn.send(new SendTaskSuccessCommand({ taskToken: assignment.token, output: '{}' }));
  await store.del(`assignment/${product}`);
});
