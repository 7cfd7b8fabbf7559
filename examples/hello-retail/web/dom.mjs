/// <reference lib="dom" />
/// <reference lib="dom.iterable" />
// Builds the page from elements and text nodes, never from HTML, so that users' text stays text.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

/** @param {string} text */
export function notify(text) {
  document.querySelector('#notice')?.replaceChildren(text);
}

/**
 * @param {string} name
 * @param {string} caption Of its button.
 * @param {[name: string, caption: string, properties?: Partial<HTMLInputElement>][]} fields
 * @param {(values: Record<string, any>) => Promise<string | void>} submit Gives what to tell the user.
 */
export function form(name, caption, fields, submit) {
  const button = element('button', {}, caption);
  const inputs = fields.map(([name, caption, more]) => element('label', {}, caption, element('input', { name, required: true, ...more })));
  const made = element('form', { className: name }, ...inputs, button);
  made.addEventListener('submit', async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      notify((await submit(Object.fromEntries(new FormData(made)))) ?? '');
      made.reset();
    } catch (error) {
      notify(/** @type {Error} */ (error).message);
    }
    button.disabled = false;
  });
  return made;
}
