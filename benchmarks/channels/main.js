'use strict';
// Measures each covert channel between Bob's activations and Eve's. Start it with `benchmarks/run-channels`.

const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { createInterface } = require('node:readline');
const { parseArgs } = require('node:util');
const { demo } = require('../../examples/dev');
const { post } = require('../fairness/post');
const { bitsPerSymbol } = require('./rate');
const { CHANNELS } = require('./ways');

const USAGE = 'usage: [TRAPEZE=BINARY] benchmarks/run-channels [--seconds EACH_TRIAL] [--only WORD]';
const TRAPEZE = process.env.TRAPEZE ?? 'trapeze';

/** @typedef {import('./ways').Way} Way */
/** @typedef {import('./ways').Trial} Trial */
/** @typedef {import('./ways').Proxy} Proxy */

/** @type {(way: Way, seconds: number) => Promise<Trial>} Runs a trial on two new proxies with one store. */
async function runTrial({ levels, raiseWait = 1000, flags = ['--memory', '2GB'], run }, seconds) {
  // Not under /tmp, which a sandbox with namespaces has its own of.
  const home = fs.mkdtempSync('/var/tmp/trapeze-channels-');
  const env = { PATH: process.env.PATH, TRAPEZE_STATE_DIR: `${home}/state`, TRAPEZE_POLICY: `${home}/policy.toml` };
  fs.writeFileSync(env.TRAPEZE_POLICY, `[labels]\n"user:{id}" = []\n[actions.channel]\nraise_wait = "${raiseWait}ms"\n`);
  const token = (/** @type {string} */ user) => execFileSync(TRAPEZE, ['token', '--label', `user:${user}`], { env, encoding: 'utf8' }).trim();
  const tokens = { bob: token('bob'), eve: token('eve') };
  const readable = `${home}/readable`;
  fs.mkdirSync(readable);
  fs.chmodSync(home, 0o755);
  const command = ['proxy', '--listen', '127.0.0.1:0', '--read', readable, ...flags];
  const children = [0, 1].map(() => spawn(TRAPEZE, command, { env, stdio: ['ignore', 'ignore', 'pipe'] }));
  const exits = children.map((child) => once(child, 'exit'));
  try {
    const proxies = await Promise.all(children.map(async (child) => {
      const [line] = await once(createInterface(child.stderr), 'line');
      const url = `http://${line.split(' ').at(-1)}`;
      const code = fs.readFileSync(path.join(__dirname, 'action.py'), 'utf8');
      await post(`${url}/init`, '', { value: { name: 'channel', main: 'main', code, binary: false } });
      /** @type {Proxy} */
      const proxy = async (user, parameters) => {
        const value = { ...parameters, __ow_headers: { authorization: `Bearer ${tokens[user]}` } };
        const answer = JSON.parse(await post(`${url}/run`, '', { value }));
        if (answer.error) throw new Error(JSON.stringify(answer));
        return answer;
      };
      await proxy('eve', { do: 'nothing' });
      return proxy;
    }));
    return await run(proxies, levels, seconds, readable);
  } finally {
    children.forEach((child) => child.kill());
    await Promise.all(exits);
    fs.rmSync(home, { recursive: true });
  }
}

demo(async () => {
  const { values } = parseArgs({ options: { seconds: { type: 'string', default: '10' }, only: { type: 'string', default: '' }, help: { type: 'boolean' } } });
  if (values.help) return console.log(USAGE);
  const seconds = Number(values.seconds);
  const chosen = Object.entries(CHANNELS).filter(([name]) => name.includes(values.only));
  if (!(seconds > 0 && seconds <= 50) || chosen.length === 0) throw new Error(USAGE);
  console.log('| Channel | bit/s | The best way that was tried | Symbols | Read wrongly |\n|---|--:|---|--:|--:|');
  for (const [name, ways] of chosen) {
    const rows = [];
    for (const way of ways) {
      const trial = await runTrial(way, seconds);
      const { bits, errors } = bitsPerSymbol(trial.sent, trial.seen, way.levels);
      rows.push({ rate: (bits * trial.sent.length) / trial.seconds, way, symbols: trial.sent.length, errors });
    }
    const { rate, way, symbols, errors } = rows.reduce((best, row) => (row.rate > best.rate ? row : best));
    console.log(`| ${name} | ${Number(rate.toPrecision(2))} | ${way.levels} levels${way.detail} | ${symbols} | ${Math.round(errors * 100)}% |`);
  }
});
