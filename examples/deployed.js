'use strict';
// For the demos: runs a copy of an application on an OpenWhisk, and then takes back its actions and writes.

const { execFile, spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { promisify } = require('node:util');
const { copy, edit, running } = require('./application');
const { until } = require('./dev');
const { secret } = require('./openwhisk');
const { bundlePackages } = require('./packages');

/**
 * @typedef {import('./openwhisk').OpenWhisk} OpenWhisk
 * @typedef {(...words: string[]) => Promise<string>} Trapeze Runs the command, and gives its output.
 * @typedef {import('./application').Running & { trapeze: Trapeze, deploy: () => Promise<void> }} Deployed
 */

/** @type {(openWhisk: OpenWhisk) => NodeJS.ProcessEnv} */
function environment({ key }) {
  for (const name of ['TRAPEZE_KEY', 'TRAPEZE_STORE']) {
    if (!secret(name)) throw new Error(`set ${name} or ${name}_FILE as it is in the containers`);
  }
  return { ...process.env, TRAPEZE_AUTH: key, TRAPEZE_AUTH_FILE: undefined };
}

/** @type {(app: string, hostFlags: string[], env: NodeJS.ProcessEnv) => { log: () => string, started: () => Promise<unknown>, stop: () => Promise<unknown> }} */
function startWorker(app, hostFlags, env) {
  const child = spawn('trapeze', ['worker', app, ...hostFlags], { env, stdio: ['ignore', 'inherit', 'pipe'] });
  let log = '';
  child.stderr.setEncoding('utf8').on('data', (text) => (log += text));
  const ended = once(child, 'close');
  return {
    log: () => log,
    started: () => until('the worker', async () => {
      if (child.exitCode !== null) throw new Error('the worker did not start');
      return log.includes('working for');
    }),
    stop: () => (child.kill(), ended),
  };
}

/** @type {(openWhisk: OpenWhisk, trapeze: Trapeze, actions: string[], began: number) => Promise<void>} */
async function takeBack(openWhisk, trapeze, actions, began) {
  for (const action of actions) {
    const { status } = await openWhisk.request('DELETE', `actions/${action}`);
    if (status !== 200 && status !== 404) throw new Error(`cannot delete ${action}: ${status}`);
  }
  for (const action of actions) await trapeze('store', 'rollback', '--action', action, '--since', new Date(began).toISOString());
}

/** @type {<T>(work: Promise<T>) => Promise<T>} Turns a signal into a failure, so that the clean-up still runs. */
function unlessStopped(work) {
  const listening = new AbortController();
  const stops = ['SIGINT', 'SIGTERM'].map(async (name) => {
    await once(process, name, { signal: listening.signal });
    throw new Error(`stopped by ${name}`);
  });
  return Promise.race([work, ...stops]).finally(() => listening.abort());
}

/**
 * @template T
 * @param {OpenWhisk} openWhisk
 * @param {string} folder The application's.
 * @param {Pick<import('./dev').SetUp, 'addresses' | 'needsPackages'> & { prepare?: (app: string) => void }} setUp
 *   `prepare` changes the copy.
 * @param {(deployed: Deployed) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function withDeployed(openWhisk, folder, { addresses = {}, needsPackages, prepare }, use) {
  const { host, namespace, hostFlags, deployFlags } = openWhisk;
  const [env, began] = [environment(openWhisk), Date.now()];
  /** @type {Trapeze} */
  const trapeze = async (...words) => (await promisify(execFile)('trapeze', words, { env })).stdout;
  const app = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-demo-'));
  const manifest = path.join(app, 'trapeze.toml');
  /** @type {string[]} */
  let actions = [];
  let worker;
  try {
    copy(folder, app, addresses);
    // Under a new name it has no old streams or runs, and `deploy` replaces none of the namespace's actions.
    edit(manifest, (text) => text.replace(/^name = "[^"]+/m, `$&-${randomBytes(4).toString('hex')}`));
    prepare?.(app);
    if (needsPackages) bundlePackages(app);
    const words = ['deploy', app, ...hostFlags, ...deployFlags];
    actions = [...(await trapeze(...words, '--dry-run')).matchAll(/^create (.+)/gm)].map(([, name]) => name);
    const deploy = async () => void (await trapeze(...words));
    await deploy();
    if (/^\[(streams|workflows)\./m.test(fs.readFileSync(manifest, 'utf8'))) worker = startWorker(app, hostFlags, env);
    await worker?.started();
    return await unlessStopped(use({ ...running(app, `${host}/api/v1/web/${namespace}/default`, env), trapeze, deploy }));
  } catch (error) {
    if (worker) console.error(`The end of the worker's log:\n${worker.log().slice(-3000)}`);
    throw error;
  } finally {
    await worker?.stop();
    fs.rmSync(app, { recursive: true, force: true });
    await takeBack(openWhisk, trapeze, actions.reverse(), began);
  }
}

module.exports = { withDeployed };
