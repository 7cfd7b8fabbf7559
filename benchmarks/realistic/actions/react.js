// Renders a table to a string with React.
const { createElement } = require('react');
const { renderToString } = require('react-dom/server');

/** @typedef {import('../inputs').Line} Line */

/** @param {Line} line */
function Row({ sku, title, quantity, gift }) {
  const cells = [sku, title, quantity].map((text, key) => createElement('td', { key }, text));
  return createElement('tr', { className: gift ? 'gift' : 'plain' }, cells);
}

/** @param {{ lines: Line[] }} params */
exports.main = ({ lines }) => {
  const rows = lines.map((line, key) => createElement(Row, { key, ...line }));
  return { body: renderToString(createElement('table', null, createElement('tbody', null, rows))) };
};
