'use strict';
// Starts a client's order.

const { randomUUID } = require('node:crypto');
const { SFNClient, StartExecutionCommand } = require('@aws-sdk/client-sfn');
const { requireRole, slug, text, web } = require('./web');

const sfn = new SFNClient();

exports.main = web(async (request, user) => {
  requireRole(user, 'client');
  const order = { id: randomUUID(), client: user.id, product: slug(request, 'product'), address: text(request, 'address', 300) };
  await sfn.send(new StartExecutionCommand({ stateMachineArn: 'purchase', name: order.id, input: JSON.stringify(order) }));
  return { id: order.id };
});
