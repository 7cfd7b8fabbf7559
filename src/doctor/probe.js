// The action that `trapeze doctor --apihost` deploys. It touches nothing outside its own container.
'use strict';

const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const os = require('node:os');
const { setTimeout: sleep } = require('node:timers/promises');

/** @typedef {{ check: string, key: string, action: string, text: string, until: number }} Parameters */

/** More than the probe's container has. */
const TOO_MANY_MEGABYTES = 512;
/** A real one. Actions get a placeholder, for OpenWhisk's own client. */
const NAMESPACE_KEY = /^[0-9a-f-]{36}:/;
/** Where the invoker reaches this container's proxy. */
const PROXY_PORT = 8080;
/** Where docs/deploying.md mounts the deployment key. */
const USUAL_KEY_FILE = '/run/trapeze/key';

let hasRun = false;

/** Another runtime has no such module, and the probe must still load there. */
const trapeze = () => require('trapeze');

/**
 * @param {Record<string, () => unknown>} attempts
 * @returns {Promise<string[]>} The names of those that neither throw nor give `false`.
 */
async function successes(attempts) {
  const names = [];
  for (const [name, attempt] of Object.entries(attempts)) {
    if (await Promise.resolve().then(attempt).then((outcome) => outcome !== false, () => false)) names.push(name);
  }
  return names;
}

/** @type {Record<string, (parameters: Parameters) => object | Promise<object>>} */
const checks = {
  async traces() {
    const file = `${os.tmpdir()}/trace`;
    const traces = await successes({ memory: () => hasRun, file: () => fs.existsSync(file) });
    hasRun = true;
    fs.writeFileSync(file, '');
    return { traces, container: os.hostname(), isTrapeze: 'TRAPEZE_API' in process.env };
  },

  async sandbox() {
    const status = fs.readFileSync('/proc/self/status', 'utf8');
    const escapes = await successes({
      'run untraced': () => /^TracerPid:\s+0$/m.test(status),
      'run unfiltered': () => !/^Seccomp:\s+2$/m.test(status),
      'list processes': () => fs.readdirSync('/proc'),
      'write outside its scratch directory': () => fs.rmdirSync(fs.mkdtempSync('/var/tmp/probe-')),
      "connect to the proxy's port": () => once(net.connect(PROXY_PORT, '127.0.0.1').unref(), 'connect'),
      'see a key': () => 'TRAPEZE_KEY' in process.env || NAMESPACE_KEY.test(process.env.__OW_API_KEY ?? ''),
      "read the key's file": () => fs.readFileSync(process.env.TRAPEZE_KEY_FILE ?? USUAL_KEY_FILE),
    });
    return { escapes, version: process.version };
  },

  async raise() {
    try {
      await trapeze().raiseLabel('top', { fixed: true });
    } catch (error) {
      if (error instanceof Error && 'code' in error && error.code === 'denied') return { refused: error.message };
      throw error;
    }
    return { held: Array.from({ length: TOO_MANY_MEGABYTES }, () => Buffer.alloc(1 << 20, 1)).length };
  },

  async store({ key }) {
    // The key is absent, so this takes its lock and writes nothing.
    await trapeze().store.compareAndSet(key, true, undefined);
    return { label: await trapeze().label() };
  },

  call: ({ action }) => trapeze().invoke(action, { check: 'echo', text: action }),

  echo: ({ text }) => ({ text }),

  async hold({ until }) {
    const began = Date.now();
    await sleep(Math.max(0, until - began));
    return { began };
  },
};

exports.main = (/** @type {Parameters} */ parameters) => checks[parameters.check](parameters);
