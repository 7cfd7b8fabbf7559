'use strict';
// Lists and adds a member's drafts. It runs at the member's own label, so other members cannot see them.

const { label, store } = require('trapeze');

/** @param {{ text?: string }} parameters */
async function main({ text }) {
  // A member can read the organisation's keys too, so drafts need a key of their own.
  if (text) {
    await store.update('drafts', (/** @type {string[] | undefined} */ drafts) => [...(drafts ?? []), text]);
  }
  return { body: { you: await label(), drafts: (await store.get('drafts')) ?? [] } };
}

exports.main = main;
