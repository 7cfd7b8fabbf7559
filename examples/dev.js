'use strict';
// For the demos: runs a copy of an application on `trapeze dev`, with state that is thrown away.

const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const PACKAGES = path.join(__dirname, 'node_modules');
const LONGEST_WAIT_MILLISECONDS = 60_000;

/**
 * @typedef {object} SetUp
 * @property {string[]} [options] For `trapeze dev`.
 * @property {Record<string, string>} [addresses] Each in the manifest and the policy is replaced by its value.
 * @property {boolean} [needsPackages] Whether the actions use those of `package.json`.
 * @property {Record<string, string>} [variables]
 *
 * @typedef {object} Dev
 * @property {string} app The copy.
 * @property {string} state Its state directory.
 * @property {string} api Where its web actions are.
 * @property {NodeJS.ProcessEnv} env For any `trapeze` command that is to share its state.
 * @property {() => string} log
 * @property {(label: string) => string} token
 * @property {(label: string) => (action: string, parameters?: object) => Promise<any>} caller
 *   Calls web actions at that label, and gives the result or `{ error }`.
 * @property {(label: string, action: string, parameters: object) => Promise<any>} invoke With the namespace key.
 * @property {(change: () => void) => Promise<void>} reload Waits until the change has taken effect.
 */

/**
 * @template T
 * @param {string} what For the error if it never comes.
 * @param {() => Promise<T | undefined | false>} look
 * @returns {Promise<T>}
 */
async function until(what, look) {
  for (const giveUp = Date.now() + LONGEST_WAIT_MILLISECONDS; Date.now() < giveUp; await sleep(100)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`gave up waiting for ${what}`);
}

/** @returns {Record<string, string>} What lets actions use the packages, as they would those of an image. */
function packages() {
  const installed = fs.statSync(path.join(PACKAGES, '.package-lock.json'), { throwIfNoEntry: false });
  if (!installed || installed.mtimeMs < fs.statSync(path.join(__dirname, 'package-lock.json')).mtimeMs) {
    execFileSync('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], { cwd: __dirname, stdio: 'inherit' });
  }
  return { TRAPEZE_READ: PACKAGES, NODE_PATH: PACKAGES, NODE_NO_WARNINGS: '1', TRAPEZE_PASS_ENV: 'NODE_PATH,NODE_NO_WARNINGS' };
}

/** @type {(from: string, to: string, addresses: Record<string, string>) => void} */
function copy(from, to, addresses) {
  fs.cpSync(from, to, { recursive: true });
  for (const file of ['trapeze.toml', 'policy.toml'].map((name) => path.join(to, name))) {
    const text = fs.readFileSync(file, 'utf8');
    fs.writeFileSync(file, text.replace(/http:\/\/[\d.:]+/g, (address) => addresses[address] ?? address));
  }
}

/** @type {(url: string, authorization: string, parameters: object) => Promise<any>} */
async function post(url, authorization, parameters) {
  const headers = { authorization, 'content-type': 'application/json' };
  return (await fetch(url, { method: 'POST', headers, body: JSON.stringify(parameters) })).json();
}

/**
 * @template T
 * @param {string} folder The application's.
 * @param {SetUp} setUp
 * @param {(dev: Dev) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function withDev(folder, { options = [], addresses = {}, needsPackages, variables }, use) {
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-demo-'));
  const [app, state] = [path.join(work, 'app'), path.join(work, 'state')];
  copy(folder, app, addresses);
  const inherited = Object.entries(process.env).filter(([name]) => !/^(TRAPEZE_(?!NODE$)|WSK_|AWS_)/.test(name));
  const env = { ...Object.fromEntries(inherited), ...(needsPackages && packages()), ...variables, TRAPEZE_STATE_DIR: state };
  const child = spawn('trapeze', ['dev', app, '--listen', '127.0.0.1:0', ...options], { env, stdio: ['ignore', 'inherit', 'pipe'] });
  let [log, hasEnded] = ['', false];
  child.stderr.setEncoding('utf8').on('data', (text) => (log += text));
  const ended = once(child, 'close').catch(() => (log = 'there is no `trapeze` on PATH')).finally(() => (hasEnded = true));
  try {
    const host = await until('trapeze dev', async () => {
      if (hasEnded) throw new Error('trapeze dev did not start');
      return /^trapeze: listening on (.+)\n/m.exec(log)?.[1];
    });
    const [api, key] = [`http://${host}/api/v1/web/guest/default`, fs.readFileSync(path.join(state, 'dev.wskprops'), 'utf8').split('AUTH=')[1].trim()];
    /** @type {Dev['token']} */
    const token = (label) => execFileSync('trapeze', ['token', '--policy', path.join(app, 'policy.toml'), '--label', label], { env, encoding: 'utf8' }).trim();
    return await use({
      app, state, api, env, token,
      log: () => log,
      caller(label) {
        const bearer = `Bearer ${token(label)}`;
        return (action, parameters = {}) => post(`${api}/${action}.json`, bearer, parameters);
      },
      invoke: (label, action, parameters) =>
        post(`http://${host}/api/v1/namespaces/_/actions/${action}?blocking=true`, `Basic ${btoa(key)}`, { ...parameters, __ow_headers: { authorization: `Bearer ${token(label)}` } }),
      async reload(change) {
        const before = log.length;
        change();
        await until('the reload', async () => log.includes(' is reloaded', before));
      },
    });
  } catch (error) {
    console.error(`The end of dev's log:\n${log.slice(-3000)}`);
    throw error;
  } finally {
    child.kill();
    await ended;
    fs.rmSync(work, { recursive: true, force: true });
  }
}

/** @param {() => Promise<void>} main If it fails, so does the process. */
function demo(main) {
  main().catch((error) => {
    console.error(`demo: ${error.message}`);
    process.exitCode = 1;
  });
}

module.exports = { demo, until, withDev };
