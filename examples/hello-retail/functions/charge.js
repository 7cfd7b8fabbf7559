'use strict';
// Asks the card authority, and passes its verdict to the declassifier.

const { invoke, raiseLabel, store } = require('trapeze');

/** @param {{ authority: string, order: string, client: string, cents: number, token: string }} payment */
exports.main = async ({ authority, order, client, cents, token }) => {
  await raiseLabel(`card:${client}`);
  const card = await store.get(`card/${client}`);
  // A task may run twice, so the authority is told which order this is.
  const response = await fetch(`${authority}/charges`, { method: 'POST', body: JSON.stringify({ order, card, cents }) });
  const { approved } = /** @type {{ approved: boolean }} */ (await response.json());
  await invoke('authorize', { token, approved }, { blocking: false });
};
