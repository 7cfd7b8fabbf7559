// A notes service with no access check at all: anyone may ask for anyone's note.
const { store } = require('trapeze');

/** @param {{ owner: string, text?: string }} params */
async function main({ owner, text }) {
  const key = `note/${owner}`;
  if (text !== undefined) {
    await store.put(key, text);
    return { stored: key };
  }
  return { note: (await store.get(key)) ?? null };
}

exports.main = main;
