// Loads and sets up what a typical application would, and sends nothing.
const [s3, kinesis, sfn, nodemailer, lodash] = [
  '@aws-sdk/client-s3',
  '@aws-sdk/client-kinesis',
  '@aws-sdk/client-sfn',
  'nodemailer',
  'lodash',
].map((name) => require(name));

const settings = { region: 'us-east-1' };
const clients = [
  new s3.S3Client(settings),
  new kinesis.KinesisClient(settings),
  new sfn.SFNClient(settings),
  nodemailer.createTransport({ jsonTransport: true }),
];

exports.main = () => ({ clients: lodash.size(clients) });
