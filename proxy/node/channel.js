'use strict';
// Descriptor 3: one JSON line from the proxy, one line back. Reads block, so that no timer or
// callback of the action runs between its loading and its request.

const { readSync, writeSync } = require('node:fs');

const CHANNEL = 3;
const NEWLINE = 10;
// These are kept now, because the action may replace them.
const { parse, stringify } = JSON;
const { wait } = Atomics;
const never = new Int32Array(new SharedArrayBuffer(4));
const piece = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * @param {number} length The length of a whole message in `piece`.
 * @returns {any}
 */
function decode(length) {
  return parse(piece.toString('utf8', 0, length));
}

/**
 * @param {string} verb
 * @param {unknown} value
 * @returns {Buffer}
 */
function encode(verb, value) {
  return Buffer.from(`${verb} ${stringify(value) ?? 'null'}\n`);
}

/**
 * Goes through receiving `message` and sending a result, with no effect.
 * @param {string} message
 * @returns {any}
 */
function warmExchange(message) {
  const received = decode(piece.write(message));
  writeSync(CHANNEL, encode('result', received), 0, 0);
  return received;
}

/** @returns {never} Nothing of the action's runs any more, and the process stays as it is for the supervisor. */
function awaitKill() {
  for (;;) wait(never, 0, 0);
}

/** @returns {any} The proxy's next message. */
function receive() {
  const pieces = [];
  for (;;) {
    const length = retry(() => readSync(CHANNEL, piece, 0, piece.length, null));
    if (length === 0) awaitKill();
    const isLast = piece[length - 1] === NEWLINE;
    if (isLast && pieces.length === 0) return decode(length);
    pieces.push(Buffer.from(piece.subarray(0, length)));
    if (isLast) return parse(Buffer.concat(pieces).toString());
  }
}

/** @param {Buffer} line */
function send(line) {
  for (let sent = 0; sent < line.length; ) {
    sent += retry(() => writeSync(CHANNEL, line, sent));
  }
}

/**
 * @param {() => number} call
 * @returns {number}
 */
function retry(call) {
  for (;;) {
    try {
      return call();
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'EINTR') throw error;
    }
  }
}

module.exports = { CHANNEL, awaitKill, encode, warmExchange, receive, send };
