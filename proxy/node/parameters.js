'use strict';
// Real parameters differ from the samples in their names and their text. This keeps that from costing a copy time.

const { deleteProperty, set } = Reflect;
const KEYS = [Symbol(), Symbol()];
/** `JSON.parse` enters strings of up to this length in V8's table of strings. */
const SHORT_STRING = /"[^"]{1,10}"[,\]}]/g;
/** Each new string lands on a random page of that table, so it takes several to find the pages of one. */
const STRINGS_FOR_EACH = 4;
const MOST_STRINGS = 600;

/**
 * Has V8 keep an object as a dictionary, which is one shape whatever its keys. Otherwise a request with one key more than
 * the samples would make V8 discard the optimised `main`, with all that it has inlined.
 * @param {any} parameters
 */
function loosen(parameters) {
  // V8 does not specialise these calls to a shape, as it would an assignment.
  for (const key of KEYS) set(parameters, key, 0);
  for (const key of KEYS) deleteProperty(parameters, key);
}

/**
 * Parses strings that V8 has not seen, as a request like this sample will. In a copy on trial, that shows which pages it needs.
 * @param {unknown} sample
 */
function parseNewStrings(sample) {
  const distinct = new Set(JSON.stringify(sample).match(SHORT_STRING)).size;
  const count = Math.min(distinct * STRINGS_FOR_EACH, MOST_STRINGS);
  JSON.parse(`[${Array.from({ length: count }, (_, index) => `"~${index}"`)}]`);
}

module.exports = { loosen, parseNewStrings };
