'use strict';
// For the demos, the tests and the benchmark: the OpenWhisk that a command line names.

const dgram = require('node:dgram');
const { once } = require('node:events');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');

const FLAGS = /** @type {const} */ ({
  apihost: { type: 'string' },
  kind: { type: 'string' },
  docker: { type: 'string' },
  address: { type: 'string' },
  insecure: { type: 'boolean' },
  'allow-published-key': { type: 'boolean' },
});

/**
 * @typedef {{ apihost?: string, kind?: string, docker?: string, address?: string, insecure?: boolean, 'allow-published-key'?: boolean }} Flags
 *
 * @typedef {object} OpenWhisk
 * @property {string} host With its scheme.
 * @property {string} key
 * @property {string} namespace
 * @property {string} address This machine's, at which the containers reach it.
 * @property {boolean} isInsecure Whether any certificate is accepted from it.
 * @property {string[]} hostFlags For `trapeze deploy` and `trapeze worker`.
 * @property {string[]} deployFlags
 * @property {(method: string, route: string, body?: object) => Promise<{ status: number, body: any }>} request
 *   The route is within the namespace.
 */

/** @type {(name: string) => string | undefined} The variable, or the content of the file that `NAME_FILE` names. */
function secret(name) {
  const file = process.env[`${name}_FILE`];
  return process.env[name] || (file && fs.readFileSync(file, 'utf8').trim());
}

/** @type {(host: string) => string} */
const origin = (host) => new URL(host.includes('://') ? host : `https://${host}`).origin;

/** @type {(host: string) => string} A key that `wsk` has saved for another host is not sent to this one. */
function savedKey(host) {
  const file = process.env.WSK_CONFIG_FILE || path.join(os.homedir(), '.wskprops');
  const text = fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '';
  const [saved, key] = ['APIHOST', 'AUTH'].map((name) => new RegExp(`^${name}=(\\S+)`, 'm').exec(text)?.[1]);
  if (!key || (saved && origin(saved) !== host)) throw new Error(`${file} has no key for ${host}; set TRAPEZE_AUTH`);
  return key;
}

/** @type {(host: string) => Promise<string>} Connecting a datagram socket picks the route, and sends nothing. */
async function addressTowards(host) {
  const socket = dgram.createSocket('udp4');
  socket.connect(9, new URL(host).hostname);
  return once(socket, 'connect').then(() => socket.address().address).finally(() => socket.close());
}

/** @type {(flags: Flags & { apihost: string }) => Promise<OpenWhisk>} */
async function connect(flags) {
  const host = origin(flags.apihost);
  const key = secret('TRAPEZE_AUTH') || savedKey(host);
  const isInsecure = flags.insecure ?? false;
  // Node's own fetch has no such setting for one host.
  if (isInsecure) process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
  const headers = { authorization: `Basic ${btoa(key)}`, 'content-type': 'application/json' };
  const listed = await fetch(`${host}/api/v1/namespaces`, { headers }).catch((error) => {
    throw new Error(`cannot reach ${host}: ${error.cause?.message}`);
  });
  if (!listed.ok) throw new Error(`${host} answers ${listed.status} to the namespace key`);
  const [namespace] = /** @type {string[]} */ (await listed.json());
  const runtime = flags.docker ? ['--docker', flags.docker] : flags.kind ? ['--kind', flags.kind] : [];
  return {
    host, key, namespace, isInsecure,
    hostFlags: ['--apihost', host, ...(isInsecure ? ['--insecure'] : [])],
    address: flags.address ?? (await addressTowards(host)),
    deployFlags: [...runtime, ...(flags['allow-published-key'] ? ['--allow-published-key'] : [])],
    async request(method, route, body) {
      const response = await fetch(`${host}/api/v1/namespaces/_/${route}`, { method, headers, body: JSON.stringify(body) });
      return { status: response.status, body: await response.json() };
    },
  };
}

/**
 * @param {string[]} [switches] The demo's other flags.
 * @returns {Promise<OpenWhisk | undefined>} None without `--apihost`.
 */
async function namedOpenWhisk(switches = []) {
  const others = Object.fromEntries(switches.map((name) => [name, /** @type {const} */ ({ type: 'boolean' })]));
  const { apihost, ...flags } = parseArgs({ options: { ...others, ...FLAGS } }).values;
  return apihost ? connect({ ...flags, apihost }) : undefined;
}

module.exports = { FLAGS, connect, namedOpenWhisk, secret };
