'use strict';
// Lists, adds and deletes notes. All organisations use the same keys, and each sees only its own values.

const { label, publish, store } = require('trapeze');

/** @param {{ text?: string, __ow_method?: string }} parameters */
async function main({ text, __ow_method: method }) {
  if (method === 'delete') {
    // The policy has already turned away any member who is not an admin.
    await Promise.all([store.del('notes'), store.del('words')]);
  } else if (text) {
    await store.update('notes', (/** @type {string[] | undefined} */ notes) => [...(notes ?? []), text]);
    await publish('added', { text });
  }
  const [notes = [], words = 0] = await Promise.all([store.get('notes'), store.get('words')]);
  return { body: { you: await label(), notes, words } };
}

exports.main = main;
