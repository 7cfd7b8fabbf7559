'use strict';
// Counts the words in the notes, each time that the stream says there are new ones.

const { store } = require('trapeze');

// A record may come twice, so this counts anew and does not add.
async function main() {
  const notes = /** @type {string[]} */ ((await store.get('notes')) ?? []);
  await store.put('words', notes.join(' ').match(/\S+/g)?.length ?? 0);
}

exports.main = main;
