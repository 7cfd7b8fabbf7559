'use strict';
// Plays the demo on the OpenWhisk that --apihost names.

const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { withDeployed } = require('../deployed');
const { demo } = require('../dev');
const { namedOpenWhisk } = require('../openwhisk');

/**
 * Deploys the build service. The `env` that `use` gets leads `trapeze gg` to it.
 * @param {import('../openwhisk').OpenWhisk} openWhisk
 * @param {(service: import('../deployed').Deployed) => Promise<void>} use
 */
async function withService(openWhisk, use) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-gg-'));
  const variables = { TRAPEZE_APIHOST: openWhisk.host, TRAPEZE_NAMESPACE: openWhisk.namespace, TRAPEZE_INSECURE: String(openWhisk.isInsecure) };
  try {
    execFileSync('trapeze', ['gg', 'service', folder]);
    await withDeployed(openWhisk, folder, {}, (service) => use({ ...service, env: { ...service.env, ...variables } }));
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

async function main() {
  const openWhisk = await namedOpenWhisk();
  if (!openWhisk) throw new Error('give --apihost');
  await withService(openWhisk, async ({ app, env }) => {
    const [status] = await once(spawn(path.join(__dirname, 'play'), [app], { env, stdio: 'inherit' }), 'close');
    if (status !== 0) throw new Error('the story did not go as it should');
  });
}

module.exports = { withService };
if (require.main === module) demo(main);
