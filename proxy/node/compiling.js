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

let isCompilingAhead = false;
let mentionsFetch = false;

function stopCompilingAhead() {
  if (isCompilingAhead) v8.setFlagsFromString('--lazy');
  isCompilingAhead = false;
}

/** @type {(source: string, filename: string) => void} Call it before a file is compiled. */
function noteSource(source, filename) {
  // Many packages name it for the sake of browsers.
  mentionsFetch ||= !filename.includes('/node_modules/') && !filename.startsWith(__dirname) && /\bfetch\b/.test(source);
  if (!isCompilingAhead) return;
  const { used_heap_size: used, heap_size_limit: limit } = v8.getHeapStatistics();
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

module.exports = { compileAhead, noteSource, sourceMentionsFetch: () => mentionsFetch, stopCompilingAhead };
