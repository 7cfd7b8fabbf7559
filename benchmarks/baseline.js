'use strict';
// Plain Node, with no sandbox. `baseline.js ACTION PARAMETERS` runs an action once and prints its
// result. `baseline.js ACTION` prints an address, and serves `/run` there from one process.

const [file, parameters] = process.argv.slice(2);
const main = require(file)[process.env.BASELINE_MAIN ?? 'main'];

if (parameters) {
  console.log(JSON.stringify(main(JSON.parse(parameters))));
} else {
  const server = require('node:http').createServer((request, response) => {
    let body = '';
    request.setEncoding('utf8').on('data', (piece) => (body += piece));
    request.on('end', async () => {
      try {
        response.end(JSON.stringify((await main(JSON.parse(body).value)) ?? {}));
      } catch (error) {
        const { name, message } = /** @type {Error} */ (error);
        response.end(JSON.stringify({ error: { name, message } }));
      }
    });
  });
  // Closing an idle connection could cross with its next request.
  server.keepAliveTimeout = 0;
  server.listen(0, '127.0.0.1', () => {
    const { address, port } = /** @type {import('node:net').AddressInfo} */ (server.address());
    console.log(`listening on ${address}:${port}`);
  });
}
