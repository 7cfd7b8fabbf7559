'use strict';
// What the suites share. `run.js` gives them its flags.

const path = require('node:path');
const { withDeployed } = require('../../examples/deployed');
const { until } = require('../../examples/dev');
const { connect } = require('../../examples/openwhisk');

if (!process.env.OPENWHISK_FLAGS) throw new Error('run this with scripts/test-openwhisk');
const flags = JSON.parse(process.env.OPENWHISK_FLAGS);
const ggFlags = flags['gg-kind'] || flags['gg-docker'] ? { ...flags, kind: flags['gg-kind'], docker: flags['gg-docker'] } : flags;

/** Deploys one of `apps`. */
async function withApp(name, setUp, use) {
  const openWhisk = await connect(flags);
  await withDeployed(openWhisk, path.join(__dirname, 'apps', name), setUp, (deployed) => use({ ...deployed, openWhisk }));
}

/** Calls an action through the REST API, with a user's login. */
function invoke(openWhisk, action, token, { blocking = true, ...parameters } = {}) {
  return openWhisk.request('POST', `actions/${action}?blocking=${blocking}`, { ...parameters, __ow_headers: { authorization: `Bearer ${token}` } });
}

/** An activation's record, which is stored once the invoker has its log. */
function storedRecord(openWhisk, id) {
  return until(`the record of ${id}`, async () => {
    const { status, body } = await openWhisk.request('GET', `activations/${id}`);
    return status === 200 && body;
  });
}

const annotation = (record, name) => record.annotations.find(({ key }) => key === name)?.value;

module.exports = { annotation, flags, ggFlags, invoke, storedRecord, withApp };
