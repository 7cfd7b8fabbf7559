'use strict';
// Turns what was sent and what was seen into bits for each symbol.

/** A receiver is believed only if it is right this many standard deviations more often than by chance. */
const DEVIATIONS = 3;

/** @type {(values: number[]) => number} */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** @type {(share: number) => number} */
const entropy = (share) => -[share, 1 - share].reduce((sum, it) => sum + (it > 0 ? it * Math.log2(it) : 0), 0);

/**
 * Learns each level's median from the even symbols, and reads the odd ones as the level whose median is nearest.
 * The result is Fano's lower bound on the information that they carried.
 * @param {number[]} sent
 * @param {number[]} seen
 * @param {number} levels
 * @returns {{ bits: number, errors: number }}
 */
exports.bitsPerSymbol = (sent, seen, levels) => {
  const [taught, tested] = [0, 1].map((half) => [...sent.keys()].filter((at) => at % 2 === half));
  const medians = Array.from({ length: levels }, (_, level) => median(taught.filter((at) => sent[at] === level).map((at) => seen[at])) ?? Infinity);
  const read = (/** @type {number} */ value) => {
    const distances = medians.map((it) => Math.abs(it - value));
    return distances.indexOf(Math.min(...distances));
  };
  const errors = tested.filter((at) => read(seen[at]) !== sent[at]).length / tested.length;
  const byChance = 1 - 1 / levels;
  const isReal = byChance - errors > DEVIATIONS * Math.sqrt((byChance * (1 - byChance)) / tested.length);
  return { bits: isReal ? Math.log2(levels) - entropy(errors) - errors * Math.log2(levels - 1) : 0, errors };
};
