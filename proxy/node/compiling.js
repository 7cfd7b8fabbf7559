'use strict';
// V8 compiles a function when it is first called, and every copy of a template would do that again.
// So a template compiles all that it loads, for as long as the result stays small.

const Module = require('node:module');
const v8 = require('node:v8');

/**
 * Compiling ahead stops at this share of V8's heap limit. Beyond it, forking the bytecode would cost
 * more than compiling what is used.
 */
const LARGEST_SHARE = 1 / 6;
const LARGEST_BYTES = 48 << 20;
/** Machine code is several times as large as bytecode, so it is made only until the heap has this size. */
const LARGEST_MACHINE_CODE_BYTES = 16 << 20;
const MARK = 1_511_506_142;

let isCompilingAhead = false;
/** These parts of Node are slow at their first use, and the action's source names them. */
const mentions = { fetch: false, locales: false };
let makesMachineCode = false;

/** @param {boolean} isWanted Whether what is compiled ahead also gets V8's unoptimised machine code. */
function makeMachineCode(isWanted) {
  if (isWanted !== makesMachineCode) v8.setFlagsFromString(isWanted ? '--always-sparkplug' : '--no-always-sparkplug');
  makesMachineCode = isWanted;
}

function stopCompilingAhead() {
  makeMachineCode(false);
  if (isCompilingAhead) v8.setFlagsFromString('--lazy');
  isCompilingAhead = false;
}

/** @type {(source: string, filename: string) => void} Call it before a file is compiled. */
function noteSource(source, filename) {
  // Many packages name it for the sake of browsers.
  mentions.fetch ||= !filename.includes('/node_modules/') && !filename.startsWith(__dirname) && /\bfetch\b/.test(source);
  mentions.locales ||= !filename.startsWith(__dirname) && /\bIntl\.|\.toLocale(Date|Time)?String\(|\.localeCompare\(/.test(source);
  if (!isCompilingAhead) return;
  const { used_heap_size: used, heap_size_limit: limit } = v8.getHeapStatistics();
  if (used + 4 * source.length > LARGEST_MACHINE_CODE_BYTES) makeMachineCode(false);
  if (used + 2 * source.length > Math.min(limit * LARGEST_SHARE, LARGEST_BYTES)) stopCompilingAhead();
}

function compileAhead() {
  v8.setFlagsFromString('--no-lazy');
  isCompilingAhead = true;
  const prototype = /** @type {any} */ (Module.prototype);
  const compile = prototype._compile;
  /** @type {(this: unknown, source: string, filename: string, ...rest: unknown[]) => unknown} */
  prototype._compile = function (source, filename, ...rest) {
    noteSource(source, String(filename));
    return compile.call(this, source, filename, ...rest);
  };
}

/**
 * Has each copy begin with V8's compilers of machine code turned off. What a copy compiles is lost with it, so a
 * short activation would only pay for that.
 * @param {typeof import('./addon')} addon
 */
function holdCompilers(addon) {
  // Node does not say where the flags are. This one does nothing, and marks their place.
  v8.setFlagsFromString(`--testing-float-flag=${MARK}`);
  const canHold = addon.findFlags(MARK);
  v8.setFlagsFromString('--testing-float-flag=2.5');
  if (canHold) {
    addon.saveFlags();
    v8.setFlagsFromString('--no-sparkplug --no-maglev --no-turbofan');
    addon.learnHeldFlags();
  }
  // This works out the flags' digest while they are as usual. Node's cache of its own code is valid only for that.
  v8.cachedDataVersionTag();
}

module.exports = { compileAhead, holdCompilers, makeMachineCode, mentions, noteSource, stopCompilingAhead };
