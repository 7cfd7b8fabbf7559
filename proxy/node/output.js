'use strict';
// The process is killed after its answer, so all that the action has begun to write must leave before that.

const fs = require('node:fs');

// These are kept now, because the action may replace them.
const { nextTick, getActiveResourcesInfo } = process;
const { setImmediate } = globalThis;
const { now } = Date;

/** A stream takes a few ticks to pass a line on. */
const QUIET_TICKS = 8;
/** File work that the action did not await gets this long, in case it ends in output. */
const PENDING_MILLISECONDS = 50;
/** Output that keeps coming gets this long. */
const LONGEST_MILLISECONDS = 2000;
const PENDING = new Set(['FSReqCallback', 'FSReqPromise', 'Immediate']);

let writes = 0;

/**
 * Has a function of `fs` write to the standard streams at once. Loggers such as pino hold back their later
 * lines until its callback comes.
 * @param {'write' | 'writev'} name
 * @param {(...args: any[]) => number} writeNow
 */
function writeAtOnce(name, writeNow) {
  /** @type {any} */ (fs)[name] = new Proxy(fs[name], {
    apply(method, self, args) {
      const callback = args[args.length - 1];
      if ((args[0] !== 1 && args[0] !== 2) || typeof callback !== 'function') return Reflect.apply(method, self, args);
      writes++;
      try {
        return nextTick(callback, null, writeNow(...args.slice(0, -1)), args[1]);
      } catch {
        // Node reports the error in its own way.
        return Reflect.apply(method, self, args);
      }
    },
  });
}

/** Call it before the action loads. */
function takeOver() {
  // Node would queue what a full pipe cannot take, and the queue ends with the process.
  for (const stream of [process.stdout, process.stderr]) /** @type {any} */ (stream)._handle.setBlocking(true);
  writeAtOnce('write', fs.writeSync);
  writeAtOnce('writev', fs.writevSync);
}

/**
 * Lets callbacks run until they write no more. No timer fires meanwhile.
 * @param {number} giveUp
 * @returns {Promise<void>}
 */
function awaitQuiet(giveUp) {
  return new Promise((resolve) => {
    /** @type {(left: number, seen: number) => void} */
    const tick = (left, seen) => {
      if (writes !== seen && now() < giveUp) nextTick(tick, QUIET_TICKS, writes);
      else if (left > 0) nextTick(tick, left - 1, writes);
      else resolve();
    };
    nextTick(tick, QUIET_TICKS, writes);
  });
}

/** Waits for output that is on its way. The event loop turns only if it has work that may end in some. */
async function drain() {
  const began = now();
  for (let until = began + PENDING_MILLISECONDS; ; ) {
    const seen = writes;
    await awaitQuiet(began + LONGEST_MILLISECONDS);
    if (writes !== seen) until = Math.min(now() + PENDING_MILLISECONDS, began + LONGEST_MILLISECONDS);
    if (now() >= until || !getActiveResourcesInfo().some((kind) => PENDING.has(kind))) return;
    await new Promise((resolve) => setImmediate(resolve));
  }
}

/** Tells the action that its process ends, which is when loggers empty their buffers. The answer is settled. */
function runExitListeners() {
  process.exit = () => {
    throw new Error('the process is ending already');
  };
  for (const listener of process.listeners('exit')) {
    try {
      listener.call(process, 0);
    } catch {
      // A listener's failure changes nothing, and must not keep the others from running.
    }
  }
}

module.exports = { drain, runExitListeners, takeOver };
