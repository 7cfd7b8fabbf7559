// Starts servers of every kind, talks to them, and returns what it heard.
'use strict';

const { fork, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const net = require('node:net');
const os = require('node:os');
const { text } = require('node:stream/consumers');

const greet = (request, response) => response.end(`${request.url} from ${request.socket.remoteAddress}`);
const get = (url) => fetch(url).then((reply) => reply.text());
const ask = (...address) => text(net.connect(...address)).catch((error) => error.code);
const close = (server) => new Promise((closed) => server.close(closed));

async function listening(server, ...address) {
  await once(server.listen(...address), 'listening');
  return server;
}

async function web(bound, dialled) {
  const server = await listening(http.createServer(greet), 0, bound);
  const { address, port } = server.address();
  return [address, await get(`http://${dialled}:${port}/a`)];
}

async function crowd() {
  const server = await listening(net.createServer((socket) => socket.end('x')), 0, '127.0.0.1');
  const answers = await Promise.all(Array.from({ length: 300 }, () => ask(server.address().port, '127.0.0.1')));
  return answers.join('') === 'x'.repeat(300);
}

async function clash() {
  const server = await listening(net.createServer(), 0, '127.0.0.1');
  const { port } = server.address();
  const second = await listening(net.createServer(), port, '0.0.0.0').catch((error) => error.code);
  await close(server);
  const closed = await ask(port, '127.0.0.1');
  await listening(net.createServer((socket) => socket.end('again')), port, '127.0.0.1');
  return [second, closed, await ask(port, '127.0.0.1')];
}

async function local(path) {
  const server = await listening(net.createServer((socket) => socket.end('local')), path);
  const second = await listening(net.createServer(), path).catch((error) => error.code);
  const heard = [second, await ask(path), path[0] === '/' && fs.statSync(path).isSocket()];
  await close(server);
  return [...heard, await ask(path)];
}

// The child accepts on a listener that it is sent with SCM_RIGHTS.
async function handedOver(folder) {
  const file = `${folder}/child.js`;
  fs.writeFileSync(file, `process.on('message', (_, server) => {
    server.on('connection', (socket) => socket.end('child'));
    process.send('ready');
  })`);
  const [child, server] = [fork(file), await listening(net.createServer(), 0, '127.0.0.1')];
  const { port } = server.address();
  child.send('listener', server);
  await once(child, 'message');
  await close(server);
  return ask(port, '127.0.0.1').finally(() => child.kill());
}

async function childServer() {
  const code = `const server = require('net').createServer((socket) => socket.end('spawned'));
    server.listen(0, '127.0.0.1', () => process.stdout.write(String(server.address().port)))`;
  const child = spawn(process.execPath, ['-e', code]);
  const [port] = await once(child.stdout, 'data');
  return ask(Number(port), '127.0.0.1').finally(() => child.kill());
}

exports.main = async () => {
  const folder = fs.mkdtempSync(`${os.tmpdir()}/s`);
  return {
    v4: await web('127.0.0.1', '127.0.0.1'),
    any: await web('0.0.0.0', '0.0.0.0'),
    named: (await web('localhost', 'localhost'))[1].startsWith('/a from'),
    both: (await web(undefined, '127.0.0.1'))[1].endsWith('127.0.0.1'),
    crowd: await crowd(),
    clash: await clash(),
    path: await local(`${folder}/socket`),
    abstract: await local(`\0${folder}`),
    handedOver: await handedOver(folder),
    child: await childServer(),
  };
};
