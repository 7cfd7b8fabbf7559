const [{ S3Client, PutObjectCommand }] = ['@aws-sdk/client-s3'].map((name) => require(name));

const client = new S3Client();
const Body = Buffer.alloc(1024, 'x');

/** @param {{ bucket: string }} params */
exports.main = async ({ bucket }) => {
  const { ETag } = await client.send(new PutObjectCommand({ Bucket: bucket, Key: 'key', Body }));
  return { ETag };
};
