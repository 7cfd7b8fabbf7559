'use strict';
// Plain Node, with no sandbox. `baseline.js ACTION PARAMETERS` runs an action once and prints its
// result. `baseline.js ACTION` prints an address, and serves `/run` there from one process.

const [file, parameters] = process.argv.slice(2);
const { main } = require(file);

if (parameters) {
  console.log(JSON.stringify(main(JSON.parse(parameters))));
} else {
  const server = require('node:http').createServer((request, response) => {
    let body = '';
    request.on('data', (piece) => (body += piece));
    request.on('end', async () => response.end(JSON.stringify(await main(JSON.parse(body).value))));
  });
  server.listen(0, '127.0.0.1', () => {
    const { address, port } = /** @type {import('node:net').AddressInfo} */ (server.address());
    console.log(`listening on ${address}:${port}`);
  });
}
