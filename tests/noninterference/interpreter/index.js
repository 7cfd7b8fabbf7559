'use strict';
// Runs a generated program as a user's request, a call, a step of a sequence, a workflow's task, a stream's
// consumer or a declassifier.

const { label } = require('trapeze');
const { Activation } = require('./activation');

/** Notes what the activation has been given, which its label can see. */
async function arrive(it, { Records: records, arrival, previous, token, withheld }) {
  if (records) it.see('consume', records.map((record) => ({ ...record, kinesis: { ...record.kinesis, data: null } })));
  if (arrival) it.see(arrival, it.register);
  if (previous) it.see(previous.Error === 'States.Timeout' ? 'timedOut' : 'resume', previous);
  // Later requests can then ask for the declassifier's record. Work that it starts would race with its end.
  if (withheld !== undefined) it.found.activation = process.env.__OW_ACTIVATION_ID;
  if (token) {
    it.keep('token', token);
    it.see('token', null);
    // Once the token is answered, no job shows that this still runs.
    await it.report();
  }
}

/** The result of a step, which is the parameters of the next one. */
function passOn(it, { later: [program, ...later], release, watcher }) {
  const next = { program, later, isWatched: it.isWatched };
  if (release) return { ...next, ...it.release(release) };
  return { ...next, context: it.context(), watcher, arrival: 'nextStep' };
}

exports.main = async (parameters) => {
  const { Records: records, later = [], isRequest, fails, withheld } = parameters;
  const { context, program } = records ? JSON.parse(Buffer.from(records[0].kinesis.data, 'base64')) : parameters;
  const it = new Activation(context, parameters, await label());
  // Whatever an observer saw of it would race with the kill.
  if (it.isDoomed && !it.isHidden()) return {};
  await arrive(it, parameters);
  if (await it.run(program)) {
    // This saves most activations a connection.
    if (isRequest) return { value: it.value(), report: it.takeReport() };
    await it.report();
  }
  // A declassifier vouches for its result, and not for what its errors quote.
  if (fails) throw new Error(JSON.stringify(withheld));
  return later.length > 0 ? passOn(it, parameters) : { value: it.value() };
};

exports.unpinned = exports.main;
