// Turns Markdown into HTML with marked.
const { marked } = require('marked');

/** @param {{ text: string }} params */
exports.main = ({ text }) => ({ body: marked.parse(text) });
