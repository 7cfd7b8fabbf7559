'use strict';
// Runs the function body in `js`, with helpers that write to the store and log each acknowledgement.

const { store } = require('trapeze');

const AsyncFunction = (async () => {}).constructor;
const valueOf = (key) => key.repeat(500);

async function write() {
  const key = require('node:crypto').randomUUID();
  await store.put(key, valueOf(key));
  console.log(`stored ${key}`);
}

// Those of `keys` that are absent, and any key whose value is not whole.
async function lost(keys) {
  const stored = new Map(await store.entries());
  return [...new Set([...keys, ...stored.keys()])].filter((key) => stored.get(key) !== valueOf(key));
}

const helpers = {
  require,
  write,
  lost,
  sleep: (ms) => new Promise((resolve) => setTimeout(resolve, ms)),
  shell: (command) => require('node:child_process').execSync(command, { cwd: process.env.TMPDIR, stdio: 'inherit' }),
};

exports.main = async ({ js }) => (await new AsyncFunction(...Object.keys(helpers), js)(...Object.values(helpers))) ?? {};
