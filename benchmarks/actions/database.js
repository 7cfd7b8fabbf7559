// Reads or writes some of one user's keys, and reports the mean time of a call. With `$PLAIN_SQL` it
// uses a table with no labels, and otherwise Trapeze's store.

const [client] = [process.env.PLAIN_SQL ? 'pg' : 'trapeze'].map((name) => require(name));
const store = client.store ?? plainStore();
const VALUE = Buffer.alloc(100, 'x');

/** @returns {{ get(key: string): Promise<Buffer>, put(key: string, value: Buffer): Promise<unknown> }} */
function plainStore() {
  const connection = new client.Client(process.env.PLAIN_SQL);
  const connected = connection.connect();
  /** @type {(name: string, text: string, values: Buffer[]) => Promise<any>} */
  const query = (name, text, values) => connected.then(() => connection.query({ name, text, values }));
  const upsert = 'INSERT INTO plain VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = excluded.value';
  return {
    get: async (key) => (await query('get', 'SELECT value FROM plain WHERE key = $1', [Buffer.from(key)])).rows[0].value,
    put: (key, value) => query('put', upsert, [Buffer.from(key), value]),
  };
}

/** @param {{ isWrite: boolean, keys: string[], calls: number }} params */
exports.main = async ({ isWrite, keys, calls }) => {
  const began = performance.now();
  for (let call = 0; call < calls; call++) {
    const key = keys[call % keys.length];
    if (isWrite) await store.put(key, VALUE);
    else if ((await store.get(key)).length !== VALUE.length) throw new Error(`${key} is wrong`);
  }
  return { milliseconds: (performance.now() - began) / calls };
};
