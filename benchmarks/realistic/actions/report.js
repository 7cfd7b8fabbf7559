// Sums up a CSV file with Papa Parse and lodash. It draws 128 random bytes while it loads.
const { randomBytes } = require('node:crypto');
const _ = require('lodash');
const Papa = require('papaparse');

const salt = randomBytes(128);

/** @param {{ csv: string, repeats?: number }} params */
exports.main = ({ csv, repeats = 1 }) => {
  const parse = () => Papa.parse(csv, { header: true, dynamicTyping: true }).data;
  const lines = /** @type {import('../inputs').Line[]} */ (_.times(repeats, parse).flat());
  const groups = _.groupBy(lines, (line) => line.sku[0]);
  const totals = _.mapValues(groups, (group) => _.sumBy(group, (line) => line.quantity * line.cents));
  return { totals, top: _.orderBy(lines, ['cents', 'sku'], ['desc', 'asc']).slice(0, 5), salt: salt.length };
};
