'use strict';
// Measures each covert channel between Bob's activations and Eve's. Start it with `benchmarks/run-channels`.

const { execFileSync, spawn } = require('node:child_process');
const { randomInt } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { createInterface } = require('node:readline');
const { parseArgs } = require('node:util');
const { demo } = require('../../examples/dev');
const { post } = require('../fairness/post');
const { bitsPerSymbol } = require('./rate');

const USAGE = 'usage: [TRAPEZE=BINARY] benchmarks/run-channels [--seconds EACH_TRIAL] [--only WORD]';
const TRAPEZE = process.env.TRAPEZE ?? 'trapeze';
/** A trial has at least this many symbols, however long they take. */
const FEWEST_SYMBOLS = 60;

/**
 * @typedef {(user: 'bob' | 'eve', parameters: object) => Promise<any>} Proxy
 * @typedef {{ sent: number[], seen: number[], seconds: number }} Trial
 * @typedef {{ levels: number, raiseWait?: number, detail: string, run: (proxies: Proxy[], levels: number, seconds: number) => Promise<Trial> }} Way
 */

/** @type {(exchange: (proxy: Proxy, level: number) => Promise<number>) => Way['run']} */
const inTurn = (exchange) => async ([proxy], levels, seconds) => {
  const [sent, seen, began] = [/** @type {number[]} */ ([]), /** @type {number[]} */ ([]), performance.now()];
  while (sent.length < FEWEST_SYMBOLS || performance.now() - began < seconds * 1000) {
    sent.push(randomInt(levels));
    seen.push(await exchange(proxy, sent[sent.length - 1]));
  }
  return { sent, seen, seconds: (performance.now() - began) / 1000 };
};

/** @type {(work: Promise<unknown>) => Promise<number>} */
async function timeOf(work) {
  const began = performance.now();
  await work;
  return performance.now() - began;
}

/** @type {(move: string, read: string) => Way[]} */
const byCounter = (move, read) => [2, 16].map((levels) => {
  let latest = 0;
  const run = inTurn(async (proxy, level) => {
    await proxy('bob', { do: move, level });
    // An activation's process is made while the one before it runs.
    await proxy('eve', { do: 'nothing' });
    const before = latest;
    latest = (await proxy('eve', { do: read })).seen;
    return latest - before;
  });
  return { levels, detail: '', run };
});

/** @type {(levels: number, milliseconds: number) => Way} */
const byQueue = (levels, milliseconds) => ({
  levels,
  detail: `, ${milliseconds} ms apart`,
  run: inTurn(async (proxy, level) => {
    const first = proxy('bob', { do: 'sleep', level, unit: milliseconds / 1000 });
    // Eve's request must reach the proxy second.
    await new Promise((done) => setTimeout(done, 1));
    return (await Promise.all([timeOf(proxy('eve', { do: 'nothing' })), first]))[0];
  }),
});

/** @type {(raiseWait: number) => Way[]} The code makes work, raises, and ends after a share of its time. */
const byLeftovers = (raiseWait) => ['files', 'memory'].flatMap((what) => [2, 4].map((levels) => ({
  levels,
  raiseWait,
  detail: ` of ${what}`,
  run: inTurn(async (proxy, level) => {
    const work = Math.min(raiseWait * 2, what === 'memory' ? 300 : 1000) / 1000;
    await proxy('eve', { do: `leave ${what}`, work, level, unit: (0.7 * raiseWait) / 1000 / (levels - 1) });
    return timeOf(proxy('eve', { do: 'nothing' }));
  }),
})));

/** @type {(channel: string, levels: number, slots: number[]) => Way[]} */
const sideBySide = (channel, levels, slots) => slots.map((milliseconds) => ({
  levels,
  detail: `, slots of ${milliseconds} ms`,
  async run([one, other], _, seconds) {
    const sent = Array.from({ length: Math.ceil((seconds * 1000) / milliseconds) }, () => randomInt(levels));
    const plan = { do: channel, slot: milliseconds / 1000, count: sent.length, start: Date.now() / 1000 + 0.5 };
    const [{ seen }] = await Promise.all([one('eve', plan), other('bob', { ...plan, levels: sent })]);
    return { sent, seen, seconds };
  },
}));

/** @type {Record<string, Way[]>} */
const CHANNELS = {
  'Process ids': byCounter('start processes', 'read the id'),
  'Inode numbers': byCounter('make pipes', 'read an inode'),
  'A futex in a system library': sideBySide('futex', 32, [0.5, 2]),
  'Work left after a raise, with a wait of 10 ms': byLeftovers(10),
  'Work left after a raise, with a wait of 100 ms': byLeftovers(100),
  'Work left after a raise, with a wait of 1 s': byLeftovers(1000).slice(0, 1),
  'Time in the queue': [byQueue(2, 1), byQueue(8, 0.5), byQueue(16, 0.5), byQueue(16, 1)],
  'A shared processor': sideBySide('processor', 2, [0.5, 2, 5, 10]),
  "The database's lock": sideBySide('database', 2, [2, 5, 20]),
  'Descriptors in flight': sideBySide('descriptors', 2, [0.5, 1, 2]),
};

/** @type {(way: Way, seconds: number) => Promise<Trial>} Runs a trial on two new proxies with one store. */
async function runTrial({ levels, raiseWait = 1000, run }, seconds) {
  // Not under /tmp, which a sandbox with namespaces has its own of.
  const home = fs.mkdtempSync('/var/tmp/trapeze-channels-');
  const env = { PATH: process.env.PATH, TRAPEZE_STATE_DIR: `${home}/state`, TRAPEZE_POLICY: `${home}/policy.toml` };
  fs.writeFileSync(env.TRAPEZE_POLICY, `[labels]\n"user:{id}" = []\n[actions.channel]\nraise_wait = "${raiseWait}ms"\n`);
  const token = (/** @type {string} */ user) => execFileSync(TRAPEZE, ['token', '--label', `user:${user}`], { env, encoding: 'utf8' }).trim();
  const tokens = { bob: token('bob'), eve: token('eve') };
  const flags = ['proxy', '--listen', '127.0.0.1:0', '--memory', '2GB'];
  const children = [0, 1].map(() => spawn(TRAPEZE, flags, { env, stdio: ['ignore', 'ignore', 'pipe'] }));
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
    return await run(proxies, levels, seconds);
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
