'use strict';
// Trusted: from visa to the client. It releases one bit, and has no use for anything else.

const { SFNClient, SendTaskSuccessCommand } = require('@aws-sdk/client-sfn');

const sfn = new SFNClient();

/** @param {{ token: string, approved: unknown }} verdict */
exports.main = async ({ token, approved }) => {
  // A refusal is silence, so that it looks the same as a failure of the code above.
  if (approved === true) await sfn.send(new SendTaskSuccessCommand({ taskToken: token, output: '{}' }));
};
