// Writes an object with the AWS SDK, and reads it back.
const { GetObjectCommand, PutObjectCommand, S3Client } = require('@aws-sdk/client-s3');

const client = new S3Client();

/** @param {{ id: string, text: string }} params */
exports.main = async ({ id, text }) => {
  const place = { Bucket: 'real', Key: `notes/${id}` };
  await client.send(new PutObjectCommand({ ...place, Body: text }));
  const { Body } = await client.send(new GetObjectCommand(place));
  return { length: (await Body?.transformToString())?.length };
};
