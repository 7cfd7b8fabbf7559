'use strict';
// A stand-in for the mail relay, at the address in TRAPEZE_SMTP. It keeps every message, and sends none on.

const { once } = require('node:events');
const net = require('node:net');
const readline = require('node:readline');
const { secret } = require('../openwhisk');

const ADVICE = 'set TRAPEZE_SMTP, here and in the containers, to smtp://ADDRESS:PORT?tls=none with a free port of this machine';

/** @type {(socket: net.Socket, messages: string[]) => void} */
function converse(socket, messages) {
  let [message, isInBody] = ['', false];
  /** @type {(reply: string) => unknown} */
  const say = (reply) => socket.write(`${reply}\r\n`);
  say('220 relay');
  readline.createInterface({ input: socket, crlfDelay: Infinity }).on('error', () => socket.destroy()).on('line', (line) => {
    // The envelope is kept with the message.
    message += `${line}\n`;
    if (isInBody && line === '.') {
      messages.push(message);
      [message, isInBody] = ['', false];
      say('250 kept');
    } else if (!isInBody) {
      isInBody = line === 'DATA';
      say(isInBody ? '354 go on' : line === 'QUIT' ? '221 bye' : '250 ok');
    }
  });
}

/** @returns {Promise<{ messages: string[], close: () => void }>} */
async function startRelay() {
  const setting = secret('TRAPEZE_SMTP');
  if (!setting) throw new Error(`the demo reads the shop's mail: ${ADVICE}`);
  const { hostname, port } = new URL(setting);
  /** @type {string[]} */
  const messages = [];
  const server = net.createServer((socket) => converse(socket.unref(), messages)).listen(Number(port || 587), hostname);
  await once(server, 'listening').catch((error) => {
    throw new Error(`${error.message}; ${ADVICE}`);
  });
  return { messages, close: () => server.close() };
}

module.exports = { startRelay };
