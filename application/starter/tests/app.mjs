// Runs the application for a test, with `trapeze dev`: the real sandbox, policy and streams.

import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('..', import.meta.url));
const NOT_INSTALLED =
  'These tests need the `trapeze` command, which is not on the PATH. Add its folder to the PATH, ' +
  "or install it with `cargo install --locked --path .` in Trapeze's source folder.";

/**
 * Sends a request such as `'POST /notes/acme'`. The parameters go in the query of a GET, and otherwise as JSON.
 * It rejects if the action fails, and resolves with the status if the policy refuses.
 * @typedef {(request: string, parameters?: Record<string, any>, headers?: Record<string, string>)
 *   => Promise<{ status: number, body: any }>} Client
 */

/**
 * Starts the application with an empty store and a new key. All of it is thrown away when the test ends.
 * @param {import('node:test').TestContext} test
 */
export async function start(test) {
  const state = mkdtempSync(join(tmpdir(), 'trapeze-test-'));
  // Your own settings could name your real store, key or mail server, so none of them is passed on.
  const others = Object.entries(process.env).filter(([name]) => !/^(TRAPEZE|__OW)_/.test(name));
  const options = { cwd: FOLDER, env: { ...Object.fromEntries(others), TRAPEZE_STATE_DIR: state } };

  const namespaceKey = `${randomUUID()}:${randomUUID()}`;
  const env = { ...options.env, TRAPEZE_AUTH: namespaceKey };
  const dev = spawn('trapeze', ['dev', '--listen', '127.0.0.1:0'], { ...options, env });
  const closed = new Promise((resolve) => dev.on('close', resolve));
  test.after(async () => {
    dev.kill();
    await closed;
    rmSync(state, { recursive: true, force: true });
  });

  let log = '';
  /** @type {string} */
  const origin = await new Promise((resolve, reject) => {
    for (const output of [dev.stdout, dev.stderr]) {
      output.setEncoding('utf8').on('data', (text) => {
        log += text;
        const address = /listening on (\S+)\n/.exec(log);
        if (address) resolve(`http://${address[1]}`);
      });
    }
    dev.on('error', (error) => reject('code' in error && error.code === 'ENOENT' ? new Error(NOT_INSTALLED) : error));
    closed.then(() => reject(new Error(`The application did not start:\n${log}`)));
  });

  /**
   * Finds out whether an action failed. The status does not say: OpenWhisk answers 204 when an async action throws.
   * @param {Response} response
   */
  async function errorBehind(response) {
    const id = response.headers.get('x-openwhisk-activation-id');
    if (!id) return undefined;
    const headers = { authorization: `Basic ${btoa(namespaceKey)}` };
    const record = await fetch(`${origin}/api/v1/namespaces/_/activations/${id}/result`, { headers });
    if (!record.ok) throw new Error(`The activation ${id} has no record: ${await record.text()}\n${log}`);
    const error = /** @type {any} */ (await record.json()).result?.error;
    // An error with a status of its own is an answer, such as the policy's refusal.
    return error?.statusCode ? undefined : error;
  }

  /** @type {(login: Record<string, string>) => Client} */
  const client = (login) => async (request, parameters, headers) => {
    const [, method, path] = /^([A-Z]+) (\/.*)$/.exec(request) ?? [];
    if (!path) throw new Error(`Expected a request such as "GET /notes", but got "${request}".`);
    const url = new URL(`${origin}/api/v1/web/guest/default${path}`);
    const body = ['GET', 'HEAD'].includes(method) ? undefined : JSON.stringify(parameters ?? {});
    if (!body) new URLSearchParams(parameters).forEach((value, name) => url.searchParams.append(name, value));
    const type = body && { 'content-type': 'application/json' };
    const response = await fetch(url, { method, body, headers: { ...type, ...login, ...headers }, redirect: 'manual' });
    const text = await response.text();
    const error = await errorBehind(response);
    if (error) throw new Error(`${request} failed: ${error.stack ?? JSON.stringify(error)}\n${log}`);
    const isJson = text && response.headers.get('content-type')?.includes('json');
    return { status: response.status, body: isJson ? JSON.parse(text) : text };
  };

  /** @param {string[]} words */
  const trapeze = (...words) => execFileSync('trapeze', words, { ...options, encoding: 'utf8', stdio: 'pipe' }).trim();

  return {
    /**
     * Gives a client that is logged in with one or more labels.
     * @param {string | string[]} labels
     * @param {{ user?: string }} [login] `user` is the id that `caller()` gives the action.
     */
    as(labels, { user } = {}) {
      const flags = [labels].flat().map((label) => `--label=${label}`);
      if (user) flags.push(`--user=${user}`);
      return client({ authorization: `Bearer ${trapeze('token', ...flags)}` });
    },
    /** This client has no login. */
    anonymous: client({}),
    /** Runs another command, such as `trapeze('store', 'keys')`, on the test's store, and returns its output. */
    trapeze,
    /**
     * Waits for work in the background, such as a stream's, until `check` no longer throws.
     * @param {() => unknown} check
     */
    async eventually(check, seconds = 20) {
      for (const end = Date.now() + seconds * 1000; ; await sleep(50)) {
        try {
          return await check();
        } catch (cause) {
          if (Date.now() > end) throw new Error(`After ${seconds} s: ${cause}\n${log}`, { cause });
        }
      }
    },
  };
}
