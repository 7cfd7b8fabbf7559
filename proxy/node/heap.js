'use strict';
// Keeps a template's heap small. Every fork copies its page tables, and all of it counts towards the memory limit.

const v8 = require('node:v8');

const collectGarbage = /** @type {NodeJS.GCFunction} */ (globalThis.gc);
/** The young generation grows no further in a warm-up. A short activation's garbage fits in half of this. */
const LARGEST_YOUNG_BYTES = 8 << 20;
/** A full collection makes V8 discard optimised code, so this much garbage may stay instead. */
const TOLERATED_BYTES = 16 << 20;

let isYoungHeld = false;
/** @type {{ heap: number, resident: number } | undefined} These were in use before the first sample. */
let atFirst;

/** @returns {number} The heap's bytes in use. New garbage is collected first, as its amount differs from run to run. */
function measure() {
  collectGarbage({ type: 'minor' });
  return v8.getHeapStatistics().used_heap_size;
}

function beginSample() {
  atFirst ??= { heap: v8.getHeapStatistics().used_heap_size, resident: process.memoryUsage.rss() };
  if (isYoungHeld) return;
  const young = v8.getHeapSpaceStatistics().find((space) => space.space_name === 'new_space');
  isYoungHeld = (young?.space_size ?? 0) >= LARGEST_YOUNG_BYTES;
  if (isYoungHeld) v8.setFlagsFromString('--semi-space-growth-factor=1');
}

/**
 * Collects the garbage, once the warm-up is over.
 * @returns {number} The samples have left this many bytes more in memory.
 */
function tidy() {
  if (isYoungHeld) v8.setFlagsFromString('--semi-space-growth-factor=2');
  // The second collection moves what has survived to the old generation.
  collectGarbage({ type: 'minor' });
  collectGarbage({ type: 'minor' });
  if (!atFirst || v8.getHeapStatistics().used_heap_size > atFirst.heap + TOLERATED_BYTES) collectGarbage();
  return atFirst ? process.memoryUsage.rss() - atFirst.resident : 0;
}

module.exports = { beginSample, measure, tidy };
