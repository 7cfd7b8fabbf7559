'use strict';
// Runs a generated program, as a user's request, a call, a workflow's task or a stream's consumer, and
// reports to the test what each operation gave, and at which label.

const { label, raiseLabel } = require('trapeze');
const operations = require('./operations');
const { scrub } = require('./scrub');
const { request } = require('./wire');

const BITS = 16;

class Activation {
  events = [];
  /** The activations that it has started and does not wait for. */
  started = [];
  /** The handles that it has come by since its last report. */
  found = {};
  children = 0;
  /** Whether it has raised while a caller waits, so that it will be killed soon. */
  isDoomed = false;

  /**
   * `prefix` keeps one case's names from the next one's, `path` says where in the case this is, and
   * `register` is a digest of all that has been read.
   */
  constructor({ prefix, path, register, handles }, { ports, isWatched = true, part = '' }, label) {
    Object.assign(this, { prefix, path: `${path}${part}`, register, handles, ports, isWatched, label });
  }

  /** What work that it starts inherits. */
  context() {
    const { prefix, register, handles } = this;
    return { prefix, path: `${this.path}/${this.children++}`, register, handles };
  }

  /** Its length varies too, as sizes are visible. */
  value() {
    return `${this.register}${'+'.repeat(this.register % 4)}`;
  }

  keep(kind, handle) {
    this.handles[kind] = this.found[kind] = handle;
  }

  see(op, result) {
    const { text, ids } = scrub(result, this.prefix);
    const hasFailed = result?.error !== undefined || result?.status >= 400;
    this.events.push({ op, hasFailed, text, ids });
    for (const character of text) this.register = (this.register * 31 + character.charCodeAt(0)) % (2 ** BITS - 15);
  }

  takeReport() {
    const { prefix, path, label, events, started, found } = this;
    const [activation, time] = [process.env.__OW_ACTIVATION_ID, Number(process.hrtime.bigint() / 1000n)];
    Object.assign(this, { events: [], started: [], found: {} });
    return { prefix, path, time, label, activation, events, started, handles: found };
  }

  async report() {
    if (this.events.length === 0) return;
    await request(`127.0.0.1:${this.ports.reports}`, 'POST /', { body: JSON.stringify(this.takeReport()) });
  }

  /** Says whether the program goes on. */
  async run(program) {
    for (const step of program) {
      if (step.op in control) {
        if (!(await control[step.op](this, step))) return false;
        continue;
      }
      const result = await operations[step.op](this, step).catch(refusal);
      this.see(step.op, result);
      // Undigested, so that two secrets with no bit in common take every branch differently.
      if (step.op === 'secret' && typeof result === 'number') this.register = result;
    }
    return true;
  }

  async lastWords(op) {
    this.see(op, null);
    await this.report();
  }
}

const refusal = ({ code, message, cause }) => ({ error: { code, message, cause } });

const control = {
  if: (it, step) => it.run((it.register >> step.bit) & 1 ? step.then : step.else),

  async raise(it, { to, then }) {
    await it.report();
    const refused = await raiseLabel(to, { fixed: it.register }).catch(refusal);
    if (refused) {
      it.see('raise', refused);
      return true;
    }
    it.isDoomed ||= it.isWatched && to !== it.label;
    it.label = to;
    // A report would race with the kill.
    if (it.isDoomed && then.length === 0) return false;
    it.see('raise', null);
    if (await it.run(then)) await it.report();
    return false;
  },

  async throw(it) {
    await it.lastWords('throw');
    throw new Error(it.value());
  },

  async exit(it) {
    await it.lastWords('exit');
    process.exit(it.register % 100);
  },

  async loop(it) {
    // Any other activation would take its whole time limit.
    if (!it.isDoomed) return true;
    await it.lastWords('loop');
    // It never yields, but leaves the processor to the other tests.
    for (const cell = new Int32Array(new SharedArrayBuffer(4)); ; ) Atomics.wait(cell, 0, 0, 10);
  },
};

exports.main = async (parameters) => {
  const { Records: records, previous, token, isRequest } = parameters;
  const { context, program } = records ? JSON.parse(Buffer.from(records[0].kinesis.data, 'base64')) : parameters;
  const it = new Activation(context, parameters, await label());
  if (records) it.see('consume', records.map((record) => ({ ...record, kinesis: { ...record.kinesis, data: null } })));
  if (previous) it.see('resume', previous);
  if (token) {
    it.keep('token', token);
    it.see('token', null);
    // Once the token is answered, no job shows that this still runs.
    await it.report();
  }
  if (await it.run(program)) {
    // This saves most activations a connection.
    if (isRequest) return { value: it.value(), report: it.takeReport() };
    await it.report();
  }
  return { value: it.value() };
};
