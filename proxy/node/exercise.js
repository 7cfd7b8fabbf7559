'use strict';
// What much code does on its first call. This takes the place of samples, where an action has none.

const ROWS = 600;

/** @param {number} index */
const rowOf = (index) => ({ id: index, name: `row ${index}`, price: index / 7, tags: ['a', 'b'], [`field${index % 9}`]: true });

/** Compiles, makes objects of new shapes, and builds text. In a copy on trial, that shows which pages V8 needs. */
function exercise() {
  const rows = /** @type {ReturnType<typeof rowOf>[]} */ (JSON.parse(JSON.stringify(Array.from({ length: ROWS }, (_, index) => rowOf(index)))));
  const steps = Array.from({ length: 60 }, (_, index) => `if (row.field${index}) text += \`\${row.name} ${index}\`;`);
  const render = new Function('row', `let text = ''; ${steps.join('\n')} return text;`);
  const byName = new Map(rows.sort((a, b) => b.price - a.price).map((row) => [row.name.toUpperCase(), { ...row }]));
  const lines = [...byName.values()].map((row) => `${render(row)} ${row.price.toFixed(2)} ${Object.keys(row)}`);
  const text = lines.join('\n').replace(new RegExp('(\\w+)\\s+<?([0-9.]+)', 'g'), (_, word, number) => number + word);
  Object.defineProperty(new Error(new Date().toISOString()), 'bytes', { value: Buffer.from(text).toString('base64url') });
  return text.split('\n').filter((line) => line.trim().includes('row')).length;
}

/** Reads the tables of languages and time zones, which takes over 10 ms the first time. */
function useLocales() {
  return [new Date().toLocaleString(), ROWS.toLocaleString(), 'a'.localeCompare('b')];
}

module.exports = { exercise, useLocales };
