// Checks an order with zod, and totals it.
const { z } = require('zod');

const Line = z.object({
  sku: z.string().regex(/^[A-Z]{3}-\d{4}$/),
  title: z.string().min(1).max(200),
  quantity: z.number().int().positive(),
  cents: z.number().int().nonnegative(),
  gift: z.boolean().default(false),
});
const Order = z.object({ customer: z.object({ name: z.string(), email: z.email() }), lines: z.array(Line).min(1) });

/** @param {object} params */
exports.main = (params) => {
  const { lines } = Order.parse(params);
  return { total: lines.reduce((sum, line) => sum + line.quantity * line.cents, 0) };
};
