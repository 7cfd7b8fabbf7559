'use strict';
// Runs the tests beside it on the OpenWhisk that the command line names, or on a `trapeze dev` of its own.

const { spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { demo, withDev } = require('../../examples/dev');
const { FLAGS, connect } = require('../../examples/openwhisk');
const { serve } = require('../../examples/servers');

const SUITES = fs.readdirSync(__dirname).filter((file) => file.endsWith('.test.js')).map((file) => file.replace('.test.js', ''));
const USAGE = `Usage: scripts/test-openwhisk [APIHOST] [FLAGS]
  --kind KIND, --docker IMAGE        Trapeze's runtime [default: the kind in image/runtimes.json]
  --gg-kind KIND, --gg-docker IMAGE  One that has this machine's gcc [default: the same]
  --address ADDRESS                  Where the containers reach this machine [default: as APIHOST does]
  --callers COUNT                    More than the invokers have containers [default: 12; on dev, 20]
  --insecure                         Accept a self-signed certificate from APIHOST
  --allow-published-key              For trapeze deploy
  --only SUITE                       Any of: ${SUITES.join(', ')}
See docs/deploying.md for the settings.`;

async function runSuites(flags, env) {
  const suites = flags.only ?? SUITES;
  const left = SUITES.filter((suite) => !suites.includes(suite));
  if (left.length) console.log(`Left out by --only: ${left.join(', ')}`);
  // They share a namespace and a store, so they take turns.
  const words = ['--test', '--test-concurrency=1', '--test-reporter=spec', ...suites.map((suite) => path.join(__dirname, `${suite}.test.js`))];
  const [status] = await once(spawn(process.execPath, words, { env: { ...env, OPENWHISK_FLAGS: JSON.stringify(flags) }, stdio: 'inherit' }), 'close');
  if (status !== 0) process.exitCode = 1;
}

async function runOnDev(flags) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-store-'));
  const free = await serve(() => {});
  free.close();
  const variables = {
    TRAPEZE_KEY: randomBytes(32).toString('hex'),
    TRAPEZE_STORE: `sqlite://${folder}/store.db`,
    TRAPEZE_SMTP: `${free.url.replace('http', 'smtp')}?tls=none`,
  };
  await withDev(path.join(__dirname, 'apps/empty'), { options: ['--no-worker', '--proxies', '64'], variables }, (dev) =>
    runSuites({ ...flags, apihost: new URL(dev.api).origin }, { ...dev.env, WSK_CONFIG_FILE: path.join(dev.state, 'dev.wskprops') }),
  ).finally(() => fs.rmSync(folder, { recursive: true }));
}

demo(async () => {
  const text = { type: 'string' };
  const options = { ...FLAGS, 'gg-kind': text, 'gg-docker': text, callers: text, only: { ...text, multiple: true }, help: { type: 'boolean' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.help) return console.log(USAGE);
  const { apihost = positionals[0] } = values;
  const flags = { apihost, callers: apihost ? '12' : '20', ...values };
  if (positionals.length > 1 || !/^[1-9]\d{0,2}$/.test(flags.callers) || flags.only?.some((suite) => !SUITES.includes(suite))) throw new Error(USAGE);
  if (!flags.apihost) return runOnDev(flags);
  await connect(flags);
  await runSuites(flags, process.env);
});
