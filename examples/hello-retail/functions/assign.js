'use strict';
// Picks the photographer who has the fewest open requests.

const { all } = require('./all');

exports.main = async () => {
  const [photographers, requests] = await Promise.all([all('photographer'), all('request')]);
  /** @type {(photographer: { id: string }) => number} */
  const load = ({ id }) => requests.filter((request) => request.photographer === id).length;
  const [least] = photographers.sort((one, other) => load(one) - load(other));
  return least ? { photographer: least.id } : { error: 'NobodyIsFree' };
};
