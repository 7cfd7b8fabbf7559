'use strict';
// The covert channels, and the ways in which Bob's activations try to signal to Eve's through each one.

const { execFileSync } = require('node:child_process');
const { randomInt } = require('node:crypto');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');

/** A trial has at least this many symbols, however long they take. */
const FEWEST_SYMBOLS = 60;
const COLD_FILES = 2000;

/**
 * @typedef {(user: 'bob' | 'eve', parameters: object) => Promise<any>} Proxy
 * @typedef {{ sent: number[], seen: number[], seconds: number }} Trial
 * @typedef {(proxies: Proxy[], levels: number, seconds: number, readableFolder: string) => Promise<Trial>} Run
 * @typedef {{ levels: number, raiseWait?: number, flags?: string[], detail: string, run: Run }} Way
 */

/** @type {(exchange: (proxy: Proxy, level: number) => Promise<number>) => Run} */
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
    await sleep(1);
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

/** @type {Way} Bob reads some files that are not in memory, and Eve times a read of each. A file serves only once. */
const byPageCache = {
  levels: 2,
  detail: ', a file for each',
  async run([one, other], levels, _, folder) {
    const sent = Array.from({ length: COLD_FILES }, () => randomInt(levels));
    const files = sent.map((_, index) => `${folder}/${index}`);
    files.forEach((file) => fs.writeFileSync(file, 'text'));
    execFileSync('sync', ['--file-system', folder]);
    files.forEach((file) => execFileSync('dd', [`if=${file}`, 'iflag=nocache', 'count=0', 'status=none']));
    const began = performance.now();
    await other('bob', { do: 'time reads', files: files.filter((_, index) => sent[index]) });
    const { seen } = await one('eve', { do: 'time reads', files });
    return { sent, seen, seconds: (performance.now() - began) / 1000 };
  },
};

/** @type {Way} Bob passes his memory limit, which costs the proxy its reserve. Eve asks how long ago she was loaded. */
const byReserve = {
  levels: 2,
  flags: ['--no-fork', '--memory', '128MB'],
  detail: '',
  run: inTurn(async (proxy, level) => {
    await sleep(400);
    await proxy('bob', { do: level ? 'take all memory' : 'nothing' }).catch((error) => {
      if (!/memory/.test(error.message)) throw error;
    });
    return (await proxy('eve', { do: 'read the age' })).seen;
  }),
};

/** @type {(count: number) => Way} Eve deletes keys, and times a listing. It is slower if Bob has used the same keys. */
function byListing(count) {
  let symbols = 0;
  const run = inTurn(async (proxy, level) => {
    const prefix = `${symbols++}/`;
    await proxy('bob', { do: 'write keys', prefix, level: level * count });
    return (await proxy('eve', { do: 'time a listing', prefix, level: count })).seen;
  });
  return { levels: 2, detail: `, ${count} keys`, run };
}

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
  "The processors' caches and memory": sideBySide('memory', 2, [0.5, 2, 10]),
  'The page cache': [byPageCache],
  'The reserve': [byReserve],
  "The store's listings": [byListing(20), byListing(100)],
  "The database's lock": sideBySide('database', 2, [2, 5, 20]),
  'Descriptors in flight': sideBySide('descriptors', 2, [0.5, 1, 2]),
  'Pipe buffers': sideBySide('pipes', 2, [1, 2, 5]),
};

module.exports = { CHANNELS };
