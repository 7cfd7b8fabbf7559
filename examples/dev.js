'use strict';
// For the demos: runs a copy of an application on `trapeze dev`, with state that is thrown away.

const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { copy, post, running } = require('./application');
const { packageVariables } = require('./packages');

const LONGEST_WAIT_MILLISECONDS = 60_000;

/**
 * @typedef {object} SetUp
 * @property {string[]} [options] For `trapeze dev`.
 * @property {Record<string, string>} [addresses] Each in the manifest and the policy is replaced by its value.
 * @property {boolean} [needsPackages] Whether the actions use those of `package.json`.
 * @property {Record<string, string>} [variables]
 * @property {(app: string) => void} [prepare] Changes the copy before it starts.
 *
 * @typedef {import('./application').Running & OnlyOnDev} Dev
 *
 * @typedef {object} OnlyOnDev
 * @property {string} state Its state directory.
 * @property {() => string} log
 * @property {() => string[]} mail Each message in its outbox.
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

/** @type {(outbox: string) => string[]} */
function readOutbox(outbox) {
  const names = fs.existsSync(outbox) ? fs.readdirSync(outbox).filter((name) => name.endsWith('.eml')) : [];
  return names.sort().map((name) => fs.readFileSync(path.join(outbox, name), 'utf8'));
}

/**
 * @template T
 * @param {string} folder The application's.
 * @param {SetUp} setUp
 * @param {(dev: Dev) => Promise<T>} use
 * @returns {Promise<T>}
 */
async function withDev(folder, { options = [], addresses = {}, needsPackages, variables, prepare }, use) {
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'trapeze-demo-'));
  const [app, state] = [path.join(work, 'app'), path.join(work, 'state')];
  copy(folder, app, addresses);
  prepare?.(app);
  const inherited = Object.entries(process.env).filter(([name]) => !/^(TRAPEZE_(?!NODE$)|WSK_|AWS_)/.test(name));
  const env = { ...Object.fromEntries(inherited), ...(needsPackages && packageVariables()), ...variables, TRAPEZE_STATE_DIR: state };
  const child = spawn('trapeze', ['dev', app, '--listen', '127.0.0.1:0', ...options], { env, stdio: ['ignore', 'inherit', 'pipe'] });
  let [log, hasEnded] = ['', false];
  child.stderr.setEncoding('utf8').on('data', (text) => (log += text));
  const ended = once(child, 'close').catch(() => (log = 'there is no `trapeze` on PATH')).finally(() => (hasEnded = true));
  try {
    const host = await until('trapeze dev', async () => {
      if (hasEnded) throw new Error('trapeze dev did not start');
      return /^trapeze: listening on (.+)\n/m.exec(log)?.[1];
    });
    const key = fs.readFileSync(path.join(state, 'dev.wskprops'), 'utf8').split('AUTH=')[1].trim();
    const application = running(app, `http://${host}/api/v1/web/guest/default`, env);
    return await use({
      ...application, state,
      log: () => log,
      mail: () => readOutbox(path.join(state, 'outbox')),
      invoke: (label, action, parameters) =>
        post(`http://${host}/api/v1/namespaces/_/actions/${action}?blocking=true`, `Basic ${btoa(key)}`, { ...parameters, __ow_headers: { authorization: `Bearer ${application.token(label)}` } }),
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
