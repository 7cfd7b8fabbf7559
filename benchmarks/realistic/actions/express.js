// An Express route that makes two reads and a write. With `$PLAIN_SQL` it uses a table with no labels, and
// otherwise Trapeze's store.
const express = require('express');
const { Pool } = require('pg');
const serverless = /** @type {any} */ (require('serverless-http'));

/** @typedef {{ get(key: string): Promise<any>, put(key: string, value: object): Promise<unknown> }} Store */

/** @returns {Store} */
function plainStore() {
  const pool = new Pool({ connectionString: process.env.PLAIN_SQL, max: 1 });
  const select = { name: 'get', text: 'SELECT value FROM plain WHERE key = $1' };
  const upsert = { name: 'put', text: 'INSERT INTO plain VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value' };
  return {
    get: async (key) => (await pool.query({ ...select, values: [Buffer.from(key)] })).rows.map((row) => JSON.parse(row.value))[0],
    put: (key, value) => pool.query({ ...upsert, values: [Buffer.from(key), Buffer.from(JSON.stringify(value))] }),
  };
}

/** @type {Store} */
const store = process.env.PLAIN_SQL ? plainStore() : require('trapeze').store;
const app = express().use(express.json());
app.put('/carts/:id', async (request, response) => {
  const key = `cart/${request.params.id}`;
  const [cart, offer] = [await store.get(key), await store.get('offer')];
  await store.put(key, { ...request.body, changes: (cart?.changes ?? 0) + 1 });
  response.json({ lines: request.body.lines.length, discount: offer?.percent ?? 0 });
});
const handle = serverless(app);

/** @param {{ id: string, lines: object[] }} params */
exports.main = async ({ id, lines }) => {
  const headers = { 'content-type': 'application/json' };
  const { statusCode, body } = await handle({ httpMethod: 'PUT', path: `/carts/${id}`, headers, body: JSON.stringify({ lines }) }, {});
  if (statusCode !== 200) throw new Error(body);
  return { statusCode, body };
};
