'use strict';
// The entry point in edition 2. Each event carries the number of its step, and each report the label that the
// shim gives, so that the test can check both against its model.

const { label, raiseLabel, store } = require('trapeze');
const { Activation } = require('./activation');
const operations = require('./tenant-operations');

const refusal = ({ code, message, cause }) => ({ error: { code, message, cause } });

/**
 * Runs a program, and says whether the activation goes on.
 * @param {Activation} it
 * @param {any[]} program
 * @returns {Promise<boolean>}
 */
async function run(it, program) {
  for (const step of program) {
    let result;
    if (step.op === 'if') {
      if ((it.register >> step.bit) & 1) await run(it, step.then);
      continue;
    } else if (step.op === 'raise') {
      result = await raise(it, step);
      if (step.isLast) return false;
    } else {
      result = await operations[step.op](it, step).catch(refusal);
    }
    it.see(step.op, result);
    it.events.at(-1).step = step.step;
    if (step.op === 'secret' && typeof result === 'number') it.register = result;
  }
  return true;
}

/**
 * @param {Activation} it
 * @param {{ to: string, isFutile?: boolean }} step
 */
async function raise(it, { to, isFutile }) {
  // This saves most reports. If such a raise is made after all, the next report has a label that the model rejects.
  if (!isFutile) await it.report();
  const refused = await raiseLabel(to, { raised: it.register }).catch(refusal);
  it.label = await label();
  return refused;
}

/** @param {any} parameters */
async function activate({ context, program, later = [], previous, token, ...settings }) {
  const it = new Activation(context, settings, await label());
  if (previous) it.see('resume', previous);
  if (token) {
    it.keep('token', token);
    it.see('token', null);
  }
  if (await run(it, program)) await it.report();
  return later.length > 0 ? { context: it.context(), program: later[0] } : { value: it.value() };
}

/**
 * A scheduled run is given no program, so it finds the one for its label in the store.
 * @param {any} parameters
 */
async function runPlan({ ports }) {
  const [{ context, programs, otherwise }, own] = [await store.get('open/plan'), await label()];
  return activate({ context, program: programs[own] ?? otherwise, part: own, ports });
}

/** @param {any} parameters */
exports.main = async (parameters) => {
  if (parameters.scheduledTime) return runPlan(parameters);
  if (!parameters.Records) return activate(parameters);
  for (const { kinesis } of parameters.Records) {
    await activate({ ...JSON.parse(Buffer.from(kinesis.data, 'base64')), ports: parameters.ports });
  }
  return {};
};

exports.unpinned = exports.main;
