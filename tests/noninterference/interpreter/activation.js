'use strict';
// Runs the steps of a program, and reports to the test what each operation gave, and at which label.

const { raiseLabel } = require('trapeze');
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

  /**
   * `prefix` keeps one case's names from the next one's, `path` says where in the case this is, and
   * `register` is a digest of all that has been read. `watcher` is the label of the caller who waits, where
   * the activation may begin above that. `limit` names a time limit that is short enough to wait for.
   */
  constructor(context, { ports, hidden, isWatched = true, watcher, limit, part = '' }, label) {
    const { prefix, path, register, handles } = context;
    Object.assign(this, { prefix, path: `${path}${part}`, register, handles: { ...handles } });
    Object.assign(this, { firstContext: context, ports, hidden, isWatched, limit, label });
    /** Whether it has raised while a caller waits, so that it will be killed soon. */
    this.isDoomed = isWatched && (watcher ?? label) !== label;
  }

  isHidden() {
    return this.hidden.includes(this.label);
  }

  /** What work that it starts inherits. */
  context() {
    const { prefix, register, handles } = this;
    return { prefix, path: `${this.path}/${this.children++}`, register, handles };
  }

  /** A declassifier's parameters. Only `withheld` depends on what this activation has read. */
  release(parameters) {
    const context = { ...this.firstContext, path: `${this.path}/released` };
    return { ...parameters, context, withheld: this.value() };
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
      if (step.unless?.includes(this.label)) continue;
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

  async announce(op) {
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

  async checkpoint(it) {
    await it.announce('checkpoint');
    return true;
  },

  async throw(it) {
    await it.announce('throw');
    throw new Error(it.value());
  },

  async exit(it) {
    await it.announce('exit');
    process.exit(it.register % 100);
  },

  async loop(it) {
    // Any other activation would take a minute.
    if (!it.isDoomed && !it.limit) return true;
    await it.announce(it.limit ?? 'loop');
    // It never yields, but leaves the processor to the other tests.
    for (const cell = new Int32Array(new SharedArrayBuffer(4)); ; ) Atomics.wait(cell, 0, 0, 10);
  },
};

module.exports = { Activation };
