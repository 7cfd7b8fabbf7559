// Arithmetic, short-lived objects, strings, a map and a sort, in about equal parts.

/**
 * @param {number} seed
 * @returns {number}
 */
function round(seed) {
  let state = seed + 1;
  const next = () => (state = (state * 48271) % 2147483647);
  const orders = Array.from({ length: 1000 }, () => ({ customer: `c${next() % 100}`, price: next() % 5000 }));
  /** @type {Map<string, number>} */
  const totals = new Map();
  for (const { customer, price } of /** @type {typeof orders} */ (JSON.parse(JSON.stringify(orders)))) {
    totals.set(customer, (totals.get(customer) ?? 0) + price);
  }
  orders.sort((a, b) => a.price - b.price);
  let sum = orders[0].price + totals.size;
  for (let step = 0; step < 30000; step++) sum += Math.sqrt(next());
  return sum;
}

/** @param {{ rounds: number }} params */
exports.main = ({ rounds }) => {
  let sum = 0;
  for (let index = 0; index < rounds; index++) sum += round(index);
  return { sum };
};
