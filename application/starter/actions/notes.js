'use strict';
// Every user has the same keys, and sees only their own values: the code needs no check of its own.

const { label, publish, store } = require('trapeze');

/** @param {{ text?: string }} parameters */
async function main({ text }) {
  if (text) {
    await store.update('notes', (/** @type {string[] | undefined} */ notes) => [...(notes ?? []), text]);
    await publish('added', { text });
  }
  const [notes = [], words = 0] = await Promise.all([store.get('notes'), store.get('words')]);
  return { body: { you: await label(), notes, words } };
}

exports.main = main;
