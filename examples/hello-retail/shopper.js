'use strict';
// What a user of the shop can do, for the demo, the tests and the benchmark.

const { until } = require('../dev');

class Shopper {
  /** @type {string[]} Every answer that this user has had. */
  seen = [];

  /**
   * @param {string} api
   * @param {string} token
   */
  constructor(api, token) {
    this.api = api;
    this.token = token;
  }

  /** @type {(action: string, parameters?: object) => Promise<any>} */
  async call(action, parameters = {}) {
    const headers = { authorization: `Bearer ${this.token}`, 'content-type': 'application/json' };
    const response = await fetch(`${this.api}/${action}`, { method: 'POST', headers, body: JSON.stringify(parameters) });
    const text = await response.text();
    this.seen.push(text);
    if (!response.ok) throw new Error(`${action}: ${response.status} ${text}`);
    return JSON.parse(text || '{}');
  }

  /**
   * Waits until a list of the shop's has an item, and gives that.
   * @param {'products' | 'orders' | 'photographers' | 'requests' | 'assignments'} list
   * @param {(item: any) => boolean} isWanted
   * @returns {Promise<any>}
   */
  find(list, isWanted) {
    const items = async () => (list === 'products' ? this.call('products') : (await this.call('account'))[list]);
    return until(`one of the ${list} with ${isWanted}`, async () => (await items()).find(isWanted));
  }

  /** @type {(name: string, phone: string) => Promise<void>} */
  register(name, phone) {
    return this.call('event-writer', { type: 'photographer/register', name, email: `${name}@example.com`, phone });
  }

  /** @type {(product: object) => Promise<void>} */
  create(product) {
    return this.call('event-writer', { type: 'product/create', brand: 'Acme', category: 'Lamps', description: 'It gives light.', cents: 4900, ...product });
  }

  /** @type {(id: string) => Promise<string>} Gives the photographer who has been asked. */
  async confirmRequest(id) {
    const request = await this.find('requests', ({ product }) => product.id === id);
    await this.call('photo_request', request);
    return request.photographer;
  }

  /** @type {(id: string, photo: Buffer) => Promise<void>} */
  async upload(id, photo) {
    await this.find('assignments', ({ product }) => product.id === id);
    await this.call('receive', { product: id, photo: photo.toString('base64') });
  }

  /** @type {(id: string) => Promise<void>} */
  async release(id) {
    const product = await this.find('products', (it) => it.id === id && it.hasPhoto);
    await this.call('release', { ...product, ...(await this.call('photo', { product: id })) });
    await this.find('products', (it) => it.id === id && it.isReleased);
  }

  /** @type {(product: string, address: string) => Promise<any>} Gives the order once it is decided. */
  async buy(product, address) {
    const { id } = await this.call('purchase', { product, address });
    return this.find('orders', (order) => order.id === id);
  }
}

module.exports = { Shopper };
