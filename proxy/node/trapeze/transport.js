'use strict';
// Requests to the shim, one at a time and so in order. Node's own HTTP client would cost a fresh
// process a millisecond; the shim's replies are simple enough to do without it.

const { readSync, writeSync } = require('node:fs');
const net = require('node:net');

/** @typedef {{ type: string, bytes: Buffer }} Content */
/** @typedef {Content & { status: number, tag: string }} Reply */
/**
 * @typedef {object} Request
 * @property {string} head
 * @property {Buffer | undefined} body
 * @property {(reply: Reply) => void} resolve
 * @property {(error: Error) => void} reject
 */

const { hostname: host, port } = new URL(process.env.TRAPEZE_API ?? 'http://127.0.0.1');
const SHORTCUT_MILLISECONDS = 2;
/** An idle socket takes this much at once. */
const SHORTCUT_BYTES = 16 * 1024;
const arrived = Buffer.allocUnsafeSlow(64 * 1024);

/** @type {Request[]} The first has been sent. */
const queue = [];
/** @type {net.Socket | undefined} */
let socket;
let head = '';
/** @type {Reply | undefined} Once its head is whole. */
let reply;
let filled = 0;
/** @type {{ left: number, inARow: number, hasInput: (descriptor: number, milliseconds: number) => unknown }} */
const shortcuts = { left: 0, inARow: 0, hasInput: () => false };

/** @returns {net.Socket} */
function connect() {
  const opened = net.connect({ host, port: Number(port), onread: { buffer: arrived, callback: take } });
  /** @param {Error} error */
  const fail = (error) => {
    if (socket !== opened) return;
    disconnect();
    queue.shift()?.reject(error);
    sendNext();
  };
  return opened.on('error', fail).on('end', () => fail(new Error('the shim closed the connection')));
}

function disconnect() {
  socket?.destroy();
  [socket, head, reply] = [undefined, '', undefined];
}

function sendNext() {
  if (queue.length === 0) {
    socket?.unref();
    return;
  }
  const [{ head, body }] = queue;
  socket ??= connect();
  if (shortcuts.left > 0 && !socket.connecting && (body?.length ?? 0) <= SHORTCUT_BYTES) {
    shortcuts.left--;
    takeShortcut(socket, body ? Buffer.concat([Buffer.from(head), body]) : Buffer.from(head));
  } else {
    shortcuts.left = shortcuts.inARow;
    socket.cork();
    socket.write(head, 'latin1');
    if (body) socket.write(body);
    socket.uncork();
  }
  if (queue.length > 0) socket?.ref();
}

/**
 * A quick reply is waited for in place. In a fresh fork, the first use of Node's streams and event
 * loop takes longer than the call does.
 * @param {net.Socket} idle
 * @param {Buffer} bytes
 */
function takeShortcut(idle, bytes) {
  const descriptor = descriptorOf(idle);
  try {
    const sent = writeSync(descriptor, bytes, 0);
    if (sent < bytes.length) idle.write(bytes.subarray(sent));
    if (!shortcuts.hasInput(descriptor, SHORTCUT_MILLISECONDS)) return;
    take(readSync(descriptor, arrived, 0, arrived.length, null));
  } catch (error) {
    idle.destroy(/** @type {Error} */ (error));
  }
}

/** @type {(socket: net.Socket | undefined) => number} */
const descriptorOf = (socket) => /** @type {any} */ (socket)?._handle?.fd ?? -1;

/**
 * @param {number} length How much of `arrived` is new.
 * @returns {boolean}
 */
function take(length) {
  let start = 0;
  if (!reply) {
    const earlier = head.length;
    head += arrived.toString('latin1', 0, length);
    const end = head.indexOf('\r\n\r\n');
    if (end < 0) return true;
    reply = parseHead(head.slice(0, end + 2));
    [head, filled, start] = ['', 0, end + 4 - earlier];
  }
  filled += arrived.copy(reply.bytes, filled, start, length);
  if (filled === reply.bytes.length) {
    const [answered, whole] = [queue.shift(), reply];
    reply = undefined;
    // The shim hangs up if it refused a body without reading it.
    if (answered?.body && whole.status >= 400) disconnect();
    answered?.resolve(whole);
    sendNext();
  }
  return true;
}

/**
 * @param {string} text
 * @returns {Reply} With room for its body.
 */
function parseHead(text) {
  /** @param {string} name */
  const field = (name) => {
    const at = text.indexOf(`\r\n${name}: `);
    return at < 0 ? '' : text.slice(at + name.length + 4, text.indexOf('\r\n', at + 2));
  };
  const bytes = Buffer.alloc(Number(field('content-length')));
  return { status: Number(text.slice(9, 12)), type: field('content-type'), tag: field('etag'), bytes };
}

/**
 * @param {string} method
 * @param {string} path Percent-encoded.
 * @param {Content} [content]
 * @param {string} [condition] A header line.
 * @returns {Promise<Reply>}
 */
function request(method, path, content, condition) {
  const fields = content ? `content-type: ${content.type}\r\ncontent-length: ${content.bytes.length}\r\n` : '';
  const head = `${method} ${path} HTTP/1.1\r\nhost: ${host}\r\n${condition ? `${condition}\r\n` : ''}${fields}\r\n`;
  return new Promise((resolve, reject) => {
    if (queue.push({ head, body: content?.bytes, resolve, reject }) === 1) sendNext();
  });
}

/**
 * For the runner, which gives each copy of a template a connection of its own under the same socket.
 * @returns {{ descriptor: number, port: number } | undefined}
 */
function idleConnection() {
  const descriptor = descriptorOf(socket);
  return queue.length === 0 && descriptor >= 0 ? { descriptor, port: Number(port) } : undefined;
}

/**
 * For the runner.
 * @param {typeof shortcuts.hasInput} hasInput
 * @param {number} inARow After so many, one call goes through the event loop, so that it cannot starve.
 */
function allowShortcuts(hasInput, inARow) {
  Object.assign(shortcuts, { hasInput, inARow, left: inARow });
}

module.exports = { allowShortcuts, idleConnection, request };
