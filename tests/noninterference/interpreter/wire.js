'use strict';
// HTTP and SMTP with no client library, which would take most of an activation's time, and would hide
// parts of a reply.

const net = require('node:net');

/** Sends `text`, and gives all that comes back until the other side closes, unless `signal` aborts it first. */
function exchange(address, text, signal) {
  const [host, port] = address.split(':');
  return new Promise((resolve, reject) => {
    let reply = '';
    const socket = net.connect({ host, port: Number(port), signal });
    socket.on('data', (piece) => (reply += piece.latin1Slice()));
    socket.on('error', reject).on('end', () => resolve(reply));
    socket.write(text);
  });
}

/** `line` is a method and a path. HTTP/1.0 has no chunks. */
async function request(address, line, { headers = {}, body = '', signal } = {}) {
  const fields = Object.entries({ host: address, 'content-length': body.length, ...headers });
  const head = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  const reply = await exchange(address, `${line} HTTP/1.0\r\n${head}\r\n${body}`, signal);
  const end = reply.indexOf('\r\n\r\n');
  const [first, ...lines] = reply.slice(0, end).split('\r\n');
  const pairs = lines.map((field) => field.split(': '));
  return { status: Number(first.split(' ')[1]), headers: Object.fromEntries(pairs), body: reply.slice(end + 4) };
}

/** For a reply in JSON. Its length goes with the digits of its times, so it is left out. */
async function requestJson(...order) {
  const { status, body } = await request(...order);
  return { status, body: JSON.parse(body) };
}

async function sendMail(from, recipients, text) {
  const envelope = [`MAIL FROM:<${from}>`, ...recipients.map((to) => `RCPT TO:<${to}>`)];
  const lines = ['EHLO test', ...envelope, 'DATA', `Subject: ${text}`, '', text, '.', 'QUIT', ''];
  const replies = await exchange(`${process.env.SMTP_HOST}:${process.env.SMTP_PORT}`, lines.join('\r\n'));
  return { status: Number(replies.split('\r\n').at(-3).slice(0, 3)), replies };
}

module.exports = { request, requestJson, sendMail };
