// One page for everybody. It hides nothing: each user sees all that the shop gives them.

import { element, form, notify } from './dom.mjs';

const REFRESH_MILLISECONDS = 1500;
const { api } = await (await fetch('settings.json')).json();
const main = /** @type {HTMLElement} */ (document.querySelector('main'));
/** @type {string | undefined} */
let authorization;
/** @type {Map<string, { shown: string, section: HTMLElement }>} */
const sections = new Map();

/** @type {(action: string, parameters?: object) => Promise<any>} */
async function call(action, parameters = {}) {
  const headers = { authorization: authorization ?? '', 'content-type': 'application/json' };
  const response = await fetch(`${api}/${action}`, { method: 'POST', headers, body: JSON.stringify(parameters) });
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `The shop answered ${response.status}.`);
  return body;
}

/** @type {(cents: number) => string} */
const price = (cents) => (cents / 100).toLocaleString('en', { style: 'currency', currency: 'USD' });
/** @type {(text: string, className?: string) => HTMLElement} */
const line = (text, className = '') => element('p', { className }, text);
/** @type {(bytes: Uint8Array) => string} */
const base64 = (bytes) => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));

/** @type {(product: any, role: string) => HTMLElement} */
function productCard(product, role) {
  const { id, name, brand, category, description, cents, supplier, hasPhoto, isReleased } = product;
  const image = element('img', { alt: name });
  const photo = hasPhoto && call('photo', { product: id }).then(({ photo }) => ((image.src = `data:image/png;base64,${photo}`), photo));
  // What is released is what the owner has been shown.
  const release = async () => {
    await call('release', { id, name, brand, category, description, cents, photo: (await photo) || undefined });
    return `${name} is released.`;
  };
  /** @type {(values: Record<string, any>) => Promise<string>} */
  const buy = ({ address }) => call('purchase', { product: id, address }).then(() => 'Your order is on its way to the card authority.');
  return element('article', { id: `product-${id}` },
    hasPhoto ? image : element('div', { className: 'no-photo' }),
    element('h3', {}, name),
    line(`${brand} · ${category} · ${id}`, 'quiet'),
    line(description),
    line(price(cents)),
    supplier && line(`Supplier: ${supplier}`, 'private'),
    !isReleased && line('Not released', 'private'),
    role === 'owner' && !isReleased && form('release', 'Release', [], release),
    role === 'client' && form('buy', 'Buy', [['address', 'Send to']], buy));
}

/** @type {(request: any, isSent: boolean) => HTMLElement} */
function requestCard({ product: { id, name, brand }, photographer, token }, isSent) {
  const send = () => call('photo_request', { photographer, product: { id, name, brand }, token }).then(() => `${photographer} has been asked.`);
  return element('article', {}, line(`${name} by ${brand} (${id})`), isSent ? line(`${photographer} has been asked.`, 'quiet') : form('ask', `Tell ${photographer} this`, [], send));
}

/** @type {(assignment: any) => HTMLElement} */
function assignmentCard({ product: { id, name, brand } }) {
  /** @type {(values: Record<string, any>) => Promise<string>} */
  const upload = async ({ photo }) => {
    await call('receive', { product: id, photo: base64(new Uint8Array(await photo.arrayBuffer())) });
    return 'Thank you for the photo.';
  };
  return element('article', {}, line(`${name} by ${brand}`), form('upload', 'Upload', [['photo', 'Photo, up to 500 kB', { type: 'file', accept: 'image/*' }]], upload));
}

/** @type {(order: any) => HTMLElement} */
const orderCard = ({ client, product, item, address, status }) =>
  element('article', {}, element('h3', {}, item?.name ?? product), line(`For ${client}, ${address}`), line(item ? `${price(item.cents)}, ${status}` : status, 'quiet'));

/** @type {Record<string, () => [string, HTMLElement]>} */
const FORMS = {
  owner: () => ['A new product', form('create', 'Add', [
    ['id', 'Id', { pattern: '[a-z0-9][a-z0-9\\-]*' }], ['name', 'Name'], ['brand', 'Brand'], ['category', 'Category'],
    ['description', 'Description'], ['price', 'Price', { type: 'number', min: '0', step: '0.01' }], ['supplier', 'Supplier'],
  ], async ({ price, ...product }) => void (await call('event-writer', { type: 'product/create', ...product, cents: Math.round(price * 100) })))],
  photographer: () => ['Your details', form('register', 'Register', [['name', 'Name'], ['email', 'Email', { type: 'email' }], ['phone', 'Phone']],
    (details) => call('event-writer', { type: 'photographer/register', ...details }).then(() => 'You are registered.'))],
  client: () => ['Your card', form('card', 'Save', [['card', 'Number', { autocomplete: 'cc-number' }]],
    (card) => call('store-card', card).then(() => 'Your card has gone where only the card authority can read it.'))],
};

/**
 * Draws a section again only if its data has changed, so that typing is not disturbed.
 * @param {string} title
 * @param {unknown[]} data
 * @param {(item: any) => HTMLElement} card
 */
function show(title, data, card) {
  const known = sections.get(title) ?? { shown: '', section: main.appendChild(element('section', { id: title.toLowerCase().replaceAll(' ', '-') })) };
  if (known.shown !== JSON.stringify(data)) {
    known.section.replaceChildren(element('h2', {}, title), data.length > 0 ? element('div', { className: 'cards' }, ...data.map(card)) : line('None', 'quiet'));
  }
  sections.set(title, { ...known, shown: JSON.stringify(data) });
}

/** @param {string} category */
async function refresh(category) {
  const [account, products] = await Promise.all([call('account'), call('products', { category })]);
  const { user: { role }, orders, photographers, requests, assignments } = account;
  show('Products', products, (product) => productCard(product, role));
  /** @type {(request: any) => boolean} */
  const isSent = ({ token }) => assignments.some((/** @type {any} */ assignment) => assignment.token === token);
  if (role === 'owner') show('Photos', requests.map((/** @type {any} */ it) => [it, isSent(it)]), ([request, sent]) => requestCard(request, sent));
  else show('Photos', assignments, assignmentCard);
  show('Orders', orders, orderCard);
  show('Photographers', photographers, ({ name, email, phone }) => element('article', {}, element('h3', {}, name), line(email), line(phone)));
}

/** @param {Record<string, any>} login */
async function logIn({ user, password }) {
  authorization = `Basic ${base64(new TextEncoder().encode(`${user}:${password}`))}`;
  const [{ user: { role } }, categories] = await Promise.all([call('account'), call('categories')]);
  document.querySelector('#user')?.replaceChildren(`${user}, ${role}`, element('button', { onclick: () => location.reload() }, 'Log out'));
  const options = categories.map((/** @type {string} */ name) => element('option', {}, name));
  const filter = element('select', { ariaLabel: 'Category' }, element('option', { value: '' }, 'All categories'), ...options);
  main.replaceChildren(filter);
  await refresh('');
  const [title, own] = FORMS[role]?.() ?? [];
  if (own) main.append(element('section', {}, element('h2', {}, title), own));
  const again = () => refresh(filter.value).catch((error) => notify(error.message));
  filter.onchange = again;
  const later = () => setTimeout(() => again().then(later), REFRESH_MILLISECONDS);
  later();
}

main.append(form('login', 'Log in', [['user', 'User', { autocomplete: 'username' }], ['password', 'Password', { type: 'password' }]], logIn));
