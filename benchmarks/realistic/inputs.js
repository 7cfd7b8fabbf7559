'use strict';
// Makes the requests of the realistic actions. Each seed gives different data, and always the same.

/** @typedef {{ sku: string, title: string, quantity: number, cents: number, gift: boolean }} Line */

const WORDS = 'amber basket copper linen walnut kettle lantern marble <small> orchard pepper quilt saddle & timber velvet'.split(' ');

class Inputs {
  /** @param {number} seed */
  constructor(seed) {
    this.state = seed * 7919 + 1;
  }

  /** @param {number} limit */
  below(limit) {
    this.state = (this.state * 48271) % 0x7fffffff;
    return this.state % limit;
  }

  /** @param {number} count */
  words(count) {
    return Array.from({ length: count }, () => WORDS[this.below(WORDS.length)]).join(' ');
  }

  /**
   * @param {number} count
   * @returns {Line[]}
   */
  lines(count) {
    return Array.from({ length: count }, () => ({
      sku: `${String.fromCharCode(65 + this.below(26)).repeat(3)}-${1000 + this.below(9000)}`,
      title: this.words(2 + this.below(4)),
      quantity: 1 + this.below(9),
      cents: this.below(50_000),
      gift: this.below(5) === 0,
    }));
  }

  /** @param {number} count */
  order(count) {
    const id = `c${this.below(1000)}`;
    return { id, customer: { name: this.words(2), email: `${id}@example.com` }, lines: this.lines(count) };
  }

  /** @param {number} count */
  csv(count) {
    const lines = this.lines(count);
    return [Object.keys(lines[0]), ...lines.map(Object.values)].map((row) => row.join(',')).join('\n');
  }

  /** @param {number} bytes */
  markdown(bytes) {
    const blocks = [
      () => `## ${this.words(3)}`,
      () => `${this.words(20)} **${this.words(2)}** ${this.words(9)} [${this.words(2)}](https://example.com/a) \`${this.words(1)}\`.`,
      () => `- ${this.words(5)}\n- *${this.words(3)}*\n- ${this.words(7)}`,
      () => `\`\`\`\n${this.words(12)}\n\`\`\``,
      () => `| a | b |\n|---|---|\n| ${this.words(2)} | ${this.words(3)} |`,
    ];
    let text = '';
    while (text.length < bytes) text += `${blocks[this.below(blocks.length)]()}\n\n`;
    return text;
  }
}

module.exports = { Inputs };
