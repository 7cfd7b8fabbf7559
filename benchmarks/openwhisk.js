'use strict';
// Times blocking calls through an OpenWhisk. Trapeze and a stock runtime get the same code, and take turns.

const assert = require('node:assert/strict');
const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { parseArgs } = require('node:util');
const { demo } = require('../examples/dev');
const { connect } = require('../examples/openwhisk');
const { bundled } = require('../examples/packages');

const USAGE = `Usage: benchmarks/run-openwhisk APIHOST [FLAGS]
  --kind KIND     Trapeze's [default: that of image/runtimes.json]
  --stock KIND    The stock runtime's [default: nodejs:default]
  --calls COUNT   Timed calls for each action and runtime, after as many to warm up [default: 500]
The namespace key is TRAPEZE_AUTH, or wsk's.`;
const PAUSE_MILLISECONDS = 20;
const WORKLOADS = {
  'Empty action': { file: 'empty.js', parameters: {} },
  'Sorting and summing orders': { file: 'compute.js', parameters: { rounds: 5 } },
  'AWS clients loaded': { file: 'heavy.js', parameters: {} },
};

/**
 * @typedef {import('../examples/openwhisk').OpenWhisk} OpenWhisk
 * @typedef {{ name: string, kind: string, times: number[], coldStarts: number }} Side
 */

/** @type {(file: string) => string} The bundler follows no `require` of a variable, so the packages are spelt out. */
function wholeCode(file) {
  const source = fs.readFileSync(file, 'utf8');
  const { dependencies } = JSON.parse(fs.readFileSync(path.join(__dirname, 'actions/package.json'), 'utf8'));
  const loaders = Object.keys(dependencies).filter((name) => source.includes(`'${name}'`)).map((name) => `'${name}': () => require('${name}')`);
  return bundled(file, source.replace('require(name)', `({ ${loaders} })[name]()`));
}

/** @type {(openWhisk: OpenWhisk, id: string) => Promise<void>} Until then the container is not free for the next call. */
async function awaitRecord(openWhisk, id) {
  const giveUp = Date.now() + 30_000;
  do {
    assert.ok(Date.now() < giveUp, `the activation ${id} has no record`);
    await sleep(PAUSE_MILLISECONDS);
  } while ((await openWhisk.request('GET', `activations/${id}`)).status !== 200);
}

/** @type {(openWhisk: OpenWhisk, side: Side, parameters: object, isTimed: boolean) => Promise<unknown>} Gives the result. */
async function call(openWhisk, side, parameters, isTimed) {
  const began = performance.now();
  const { status, body } = await openWhisk.request('POST', `actions/${side.name}?blocking=true`, parameters);
  const took = performance.now() - began;
  assert.equal(status, 200, `${side.kind} answered ${status}: ${JSON.stringify(body.response ?? body)}`);
  const isCold = body.annotations.some((/** @type {{ key: string }} */ { key }) => key === 'initTime');
  if (isTimed && isCold) side.coldStarts++;
  if (isTimed && !isCold) side.times.push(took);
  await awaitRecord(openWhisk, body.activationId);
  return body.response.result;
}

/** @type {(openWhisk: OpenWhisk, kinds: string[], workload: { file: string, parameters: object }, calls: number) => Promise<Side[]>} */
async function measure(openWhisk, kinds, { file, parameters }, calls) {
  const code = wholeCode(path.join(__dirname, 'actions', file));
  /** @type {Side[]} */
  const sides = kinds.map((kind) => ({ name: `benchmark-${randomUUID()}`, kind, times: [], coldStarts: 0 }));
  try {
    for (const { name, kind } of sides) {
      const { status, body } = await openWhisk.request('PUT', `actions/${name}`, { exec: { kind, code } });
      assert.equal(status, 200, `cannot make an action of the kind ${kind}: ${body.error}`);
    }
    for (let turn = 0; turn < 2 * calls; turn++) {
      const results = [];
      for (const side of turn % 2 ? sides : sides.toReversed()) results.push(await call(openWhisk, side, parameters, turn >= calls));
      assert.deepEqual(results[0], results[1], 'the runtimes gave different results');
    }
    return sides;
  } finally {
    for (const { name } of sides) await openWhisk.request('DELETE', `actions/${name}`);
  }
}

/** @type {(times: number[], share: number) => number} */
const percentile = (times, share) => times.toSorted((a, b) => a - b)[Math.ceil(share * times.length) - 1];

demo(async () => {
  const manifest = JSON.parse(fs.readFileSync(path.join(__dirname, '../image/runtimes.json'), 'utf8'));
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      kind: { type: 'string', default: String(manifest.runtimes.trapeze[0].kind) },
      stock: { type: 'string', default: 'nodejs:default' },
      calls: { type: 'string', default: '500' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return console.log(USAGE);
  if (positionals.length !== 1 || !/^[1-9]\d{0,4}$/.test(values.calls)) throw new Error(USAGE);
  const openWhisk = await connect({ apihost: positionals[0] });
  console.log(`Milliseconds for a blocking call, from ${values.calls} each on ${values.kind} and ${values.stock}\n`);
  console.log('| | Trapeze, p50 | Stock, p50 | Ratio | Trapeze, p99 | Stock, p99 | Ratio | Cold starts left out |\n|---|--:|--:|--:|--:|--:|--:|--:|');
  for (const [title, workload] of Object.entries(WORKLOADS)) {
    const sides = await measure(openWhisk, [values.kind, values.stock], workload, Number(values.calls));
    assert.ok(sides.every(({ times }) => times.length), 'every call had a cold start');
    const cells = [0.5, 0.99].flatMap((share) => {
      const [ours, stock] = sides.map(({ times }) => percentile(times, share));
      return [ours.toFixed(1), stock.toFixed(1), (ours / stock).toFixed(2)];
    });
    console.log(`| ${[title, ...cells, sides.map(({ coldStarts }) => coldStarts).join(', ')].join(' | ')} |`);
  }
});
