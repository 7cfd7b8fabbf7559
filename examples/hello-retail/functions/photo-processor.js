'use strict';
// Keeps the list of photographers, and starts the search for each new product's photo.

const { ExecutionAlreadyExists, SFNClient, StartExecutionCommand } = require('@aws-sdk/client-sfn');
const { store } = require('trapeze');
const { consume } = require('./consume');

const sfn = new SFNClient();

exports.main = consume({
  'photographer/register': (photographer) => store.put(`photographer/${photographer.id}`, photographer),
  async 'product/create'({ id, name, brand }) {
    const input = JSON.stringify({ product: { id, name, brand } });
    try {
      await sfn.send(new StartExecutionCommand({ stateMachineArn: 'photograph', name: id, input }));
    } catch (error) {
      if (!(error instanceof ExecutionAlreadyExists)) throw error;
    }
  },
});
