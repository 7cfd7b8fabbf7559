'use strict';
// V8 compiles a regular expression when it is first used, and again to machine code when it is used once more.
// For a parser's patterns that takes tens of milliseconds, which every copy would spend. So the template does it.

const LONGEST_MILLISECONDS = 250;
/** V8 compiles a pattern apart for text of one byte a character, and for other text. */
const SUBJECTS = ['a', 'a', '\u2026', '\u2026'];

const { exec } = RegExp.prototype;

/** @returns {RegExp[]} All that are in the heap. Only the inspector can list them. */
function findAll() {
  const session = new (require('node:inspector').Session)();
  /** @type {(method: string, params: object) => any} A session on the same thread answers at once. */
  const ask = (method, params) => {
    let answer;
    session.post(method, params, (_, result) => (answer = result));
    return answer;
  };
  const place = Symbol.for('trapeze.patterns');
  session.connect();
  try {
    const prototypeObjectId = ask('Runtime.evaluate', { expression: 'RegExp.prototype' }).result.objectId;
    const { objectId } = ask('Runtime.queryObjects', { prototypeObjectId }).objects;
    const functionDeclaration = `function () { globalThis[Symbol.for('${place.description}')] = this; }`;
    ask('Runtime.callFunctionOn', { objectId, functionDeclaration });
    return Reflect.get(globalThis, place);
  } finally {
    Reflect.deleteProperty(globalThis, place);
    session.disconnect();
  }
}

/**
 * @param {string} subject
 * @param {RegExp} pattern
 */
function use(subject, pattern) {
  const { lastIndex } = pattern;
  // A frozen pattern is left alone, as a match could not move its index.
  if (!Reflect.set(pattern, 'lastIndex', 0)) return;
  try {
    exec.call(pattern, subject);
  } catch {
    // It only inherits from a pattern, or is too large to compile.
  }
  pattern.lastIndex = lastIndex;
}

function compilePatterns() {
  if (!process.features.inspector) return;
  const patterns = findAll();
  const giveUp = Date.now() + LONGEST_MILLISECONDS;
  for (const subject of SUBJECTS) {
    for (const pattern of patterns) if (Date.now() < giveUp) use(subject, pattern);
  }
}

module.exports = { compilePatterns };
