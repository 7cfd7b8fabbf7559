'use strict';
// Measures a quiet user's calls on `trapeze dev`, alone and while another user attacks. Start it with
// `benchmarks/run-fairness`.

const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { parseArgs } = require('node:util');
const { Worker } = require('node:worker_threads');
const { demo, withDev } = require('../../examples/dev');
const { post } = require('./post');

const USAGE = 'usage: benchmarks/run-fairness [--calls COUNT] [--only calls|requests|raises|logins]';
const PAUSE_MILLISECONDS = 20;
const LONGEST_PHASE_MILLISECONDS = 120_000;
const ATTACKS = [
  { attack: 'calls', clients: 1, title: 'Makes 500 non-blocking calls in each request' },
  { attack: 'requests', clients: 64, title: 'Keeps 64 web requests open' },
  { attack: 'raises', clients: 64, title: 'Raises in each of 64 requests' },
  { attack: 'logins', clients: 64, title: 'Fails Basic logins in 64 requests' },
];

/** @type {(call: () => Promise<string>, count: number) => Promise<number[]>} Milliseconds, in order. */
async function measure(call, count) {
  const [times, end] = [/** @type {number[]} */ ([]), performance.now() + LONGEST_PHASE_MILLISECONDS];
  while (times.length < count && performance.now() < end) {
    await sleep(PAUSE_MILLISECONDS);
    const start = performance.now();
    const answer = await call();
    times.push(performance.now() - start);
    if (answer !== '{"done":true}') throw new Error(`the quiet user got ${answer}`);
  }
  return times.sort((a, b) => a - b);
}

/** @type {(times: number[], share: number) => number} */
const percentile = (times, share) => times[Math.ceil(times.length * share) - 1];

/** @type {(attack: typeof ATTACKS[number], count: number) => Promise<string>} */
const row = ({ attack, clients, title }, count) =>
  withDev(path.join(__dirname, 'app'), {}, async (dev) => {
    const add = ['user', 'add', 'quiet', '--label', 'user:quiet', '--policy', path.join(dev.app, 'policy.toml')];
    execFileSync('trapeze', add, { env: dev.env, input: 'secret' });
    const url = `${dev.api}/work.json`;
    const call = () => post(url, `Basic ${btoa('quiet:secret')}`, {});
    await measure(call, 20);
    const alone = await measure(call, count);

    // The attack's first moments are measured too.
    const answers = new Int32Array(new SharedArrayBuffer(4));
    const workerData = { url, bearer: `Bearer ${dev.token('user:loud')}`, attack, clients, answers };
    const attacker = new Worker(path.join(__dirname, 'attacker.js'), { workerData });
    const attacked = await measure(call, count).finally(() => attacker.terminate());
    if (answers[0] === 0) throw new Error('the attacker got no answer; give more --calls');

    const cells = [0.5, 0.99].flatMap((share) => {
      const [before, during] = [percentile(alone, share), percentile(attacked, share)];
      return [before.toFixed(1), during.toFixed(1), `${(during / before).toFixed(1)}×`];
    });
    return `| ${[title, ...cells, percentile(attacked, 1).toFixed(0), attacked.length, answers[0]].join(' | ')} |`;
  });

demo(async () => {
  const { values } = parseArgs({ options: { calls: { type: 'string', default: '1000' }, only: { type: 'string' }, help: { type: 'boolean' } } });
  if (values.help) return console.log(USAGE);
  const count = Number(values.calls);
  const chosen = ATTACKS.filter(({ attack }) => attack === (values.only ?? attack));
  if (!Number.isInteger(count) || count < 1 || chosen.length === 0) throw new Error(USAGE);
  console.log('| The other user | p50 alone, ms | Attacked | Ratio | p99 alone, ms | Attacked | Ratio | Slowest | Calls | Answers to the attacker |');
  console.log('|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|');
  for (const attack of chosen) console.log(await row(attack, count));
});
