'use strict';
// Says what a stored image shows.

const { DetectLabelsCommand, InvalidImageFormatException, RekognitionClient } = require('@aws-sdk/client-rekognition');
const { GetObjectCommand, NoSuchKey, S3Client } = require('@aws-sdk/client-s3');

const [s3, rekognition] = [new S3Client(), new RekognitionClient()];

/** @param {{ name?: string }} parameters */
exports.main = async ({ name }) => {
  if (typeof name !== 'string' || !name) return { statusCode: 400, body: { error: 'give a name' } };
  try {
    const { Body } = await s3.send(new GetObjectCommand({ Bucket: 'images', Key: name }));
    const Image = { Bytes: await Body?.transformToByteArray() };
    const { Labels = [] } = await rekognition.send(new DetectLabelsCommand({ Image, MaxLabels: 10, MinConfidence: 10 }));
    return { body: { labels: Labels.map(({ Name, Confidence }) => ({ name: Name, confidence: Confidence })) } };
  } catch (error) {
    if (error instanceof NoSuchKey) return { statusCode: 404, body: { error: 'there is no such image' } };
    if (error instanceof InvalidImageFormatException) return { statusCode: 415, body: { error: error.message } };
    throw error;
  }
};
