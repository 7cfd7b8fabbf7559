'use strict';
// Finds code that may have seeded a counter or a generator in the template. Every copy would go on from the
// same point, and make the same ids.
//
// Such code draws a random value, or reads the clock or the process id, while the action loads. In a warm-up
// it does so in the first round, and not again in the second.

const fs = require('node:fs');
const path = require('node:path');
const { fileURLToPath } = require('node:url');

/** Each round's draws are followed to their callers until there have been this many. */
const MAX_FOLLOWED = 5000;
const MAX_NAMED = 5;
const NEARBY_CHARACTERS = 100;
const SEED_WORDS = /seed|count|uniq|prefix|nonce|rand|rng|seq|state|\+\+|\b_*ids?\b|(?<!p)id\s*=/i;

/** @typedef {{ file: string, line: number, column: number, isRandom: boolean }} Draw */

/** @type {{ count: number, draws: Map<string, Draw> }[]} The first is for loading. */
const rounds = [];
/** @type {(typeof rounds)[number] | undefined} */
let current;
/** @type {(() => void)[]} */
const undo = [];

/** @returns {NodeJS.CallSite[]} The innermost frames of the action's own code. */
function callers() {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Error.prepareStackTrace = (_, frames) => frames;
  Error.stackTraceLimit = 10;
  const frames = /** @type {NodeJS.CallSite[]} */ (/** @type {unknown} */ (new Error().stack));
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  const isOwn = (/** @type {string} */ file) => !file.startsWith('node:') && !file.startsWith(__dirname);
  return Array.isArray(frames) ? frames.filter((frame) => isOwn(frame.getFileName() ?? 'node:')).slice(0, 3) : [];
}

/** @param {boolean} isRandom Otherwise the value is the time or the process id. */
function noteDraw(isRandom) {
  if (!current || ++current.count > MAX_FOLLOWED) return;
  const frames = callers();
  if (frames.length === 0) return;
  const name = String(frames[0].getFileName());
  current.draws.set(frames.map((frame) => `${frame.getFileName()}:${frame.getPosition()}`).join(), {
    file: name.startsWith('file:') ? fileURLToPath(name) : name,
    line: frames[0].getLineNumber() ?? 1,
    column: frames[0].getColumnNumber() ?? 1,
    isRandom,
  });
}

/**
 * @param {any} owner
 * @param {string} name A method that reads the clock.
 */
function watchClock(owner, name) {
  const method = owner[name];
  const watched = new Proxy(method, { apply: (_, self, args) => (noteDraw(false), Reflect.apply(method, self, args)) });
  owner[name] = watched;
  undo.push(() => owner[name] === watched && (owner[name] = method));
}

/** Call it just before the action loads. */
function watch() {
  for (const name of ['getTime', 'valueOf']) watchClock(Date.prototype, name);
  watchClock(Date, 'now');
  watchClock(process.hrtime, 'bigint');
  watchClock(process, 'hrtime');
  const { pid } = process;
  Object.defineProperty(process, 'pid', { get: () => (noteDraw(false), pid) });
  undo.push(() => Object.defineProperty(process, 'pid', { value: pid, writable: false }));
  beginRound(0);
}

/** @param {number} round Nothing is followed after the second. */
function beginRound(round) {
  current = round > 2 ? undefined : (rounds[round] ??= { count: 0, draws: new Map() });
  if (!current) undo.splice(0).reverse().forEach((step) => step());
}

/**
 * Much code reads the clock while it loads, so that counts only where the source looks like a seed's.
 * @param {Draw} draw
 * @returns {boolean}
 */
function maySeed({ file, line, column, isRandom }) {
  if (isRandom) return true;
  const source = fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : '';
  const text = source.split('\n', line)[line - 1] ?? '';
  const before = text.slice(Math.max(0, column - NEARBY_CHARACTERS), column).split(';').pop() ?? '';
  if (SEED_WORDS.test(before + text.slice(column, column + NEARBY_CHARACTERS).split(';')[0])) return true;
  const name = /(\w+)\s*[=:][^=:]*$/.exec(before)?.[1];
  const [it, near] = [`\\b${name}\\b`, '[^\\n;,]{0,40}'];
  return Boolean(name) && new RegExp(`${it}${near}\\+\\+|\\+\\+${near}${it}|${it}\\s*([*+^]=|=${near}${it})`).test(source);
}

/** @type {(draw: Draw) => string} */
const placeOf = ({ file, line }) => /.*\/node_modules\/((@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? `${path.basename(file)}:${line}`;

/** @returns {string[]} A line for the log, if anything may have been seeded. Nothing is followed after this. */
function report() {
  beginRound(Infinity);
  const [load, first, second] = rounds;
  const once = [...(first?.draws ?? [])].filter(([key]) => !second?.draws.has(key));
  const places = new Set([...load.draws, ...once].map(([, draw]) => draw).filter(maySeed).map(placeOf));
  if (load.count > MAX_FOLLOWED || (first?.count > MAX_FOLLOWED && first.count !== second?.count)) places.add('its own code');
  if (places.size === 0) return [];
  const named = [...places].slice(0, MAX_NAMED).join(', ') + (places.size > MAX_NAMED ? ' and more' : '');
  return [
    `the action takes a random value, the time or its process id while it loads, in ${named}; a counter or a ` +
      'generator that is seeded from that starts at the same point in every activation, and may repeat ids; ' +
      'if there is one, make it in main, or use --no-fork',
  ];
}

module.exports = { beginRound, noteDraw, report, watch };
