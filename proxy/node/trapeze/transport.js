'use strict';
// Requests to the shim, one at a time and so in order. Node's own HTTP client would cost a fresh
// process a millisecond; the shim's replies are simple enough to do without it.

const { readSync, writeSync } = require('node:fs');
const net = require('node:net');

/** @typedef {{ type: string, bytes: Buffer }} Content */
/** @typedef {Content & { status: number, tag: string }} ShimReply */
/**
 * @typedef {object} Request
 * @property {string} head
 * @property {Buffer | undefined} body
 * @property {(reply: ShimReply) => void} resolve
 * @property {(error: Error) => void} reject
 */

const { hostname: host, port } = new URL(process.env.TRAPEZE_API ?? 'http://127.0.0.1');
const SHORTCUT_MILLISECONDS = 2;
/** An idle socket takes this much at once. */
const SHORTCUT_BYTES = 16 * 1024;
const arrived = Buffer.allocUnsafeSlow(64 * 1024);

/** @type {{ left: number, inARow: number, hasInput: (descriptor: number, milliseconds: number) => unknown }} */
const shortcuts = { left: 0, inARow: 0, hasInput: () => false };

/** A `Connection` leads to the shim, and is opened when it is needed. */
class Connection {
  /** @type {Request[]} The first has been sent. */
  queue = [];
  /** @type {net.Socket | undefined} */
  socket;
  head = '';
  /** @type {ShimReply | undefined} This is set once its head is whole. */
  reply;
  filled = 0;

  /**
   * @param {string} method
   * @param {string} path Percent-encoded.
   * @param {Content} [content]
   * @param {string} [condition] A header line.
   * @returns {Promise<ShimReply>}
   */
  request(method, path, content, condition) {
    const fields = content ? `content-type: ${content.type}\r\ncontent-length: ${content.bytes.length}\r\n` : '';
    const head = `${method} ${path} HTTP/1.1\r\nhost: ${host}\r\n${condition ? `${condition}\r\n` : ''}${fields}\r\n`;
    return new Promise((resolve, reject) => {
      if (this.queue.push({ head, body: content?.bytes, resolve, reject }) === 1) this.sendNext();
    });
  }

  /** @returns {net.Socket} */
  connect() {
    const onread = { buffer: arrived, callback: (/** @type {number} */ length) => this.take(length) };
    const opened = net.connect({ host, port: Number(port), onread });
    /** @param {Error} error */
    const fail = (error) => {
      if (this.socket !== opened) return;
      this.disconnect();
      this.queue.shift()?.reject(error);
      this.sendNext();
    };
    return opened.on('error', fail).on('end', () => fail(new Error('the shim closed the connection')));
  }

  disconnect() {
    this.socket?.destroy();
    [this.socket, this.head, this.reply] = [undefined, '', undefined];
  }

  sendNext() {
    if (this.queue.length === 0) {
      this.socket?.unref();
      return;
    }
    const { head, body } = this.queue[0];
    const socket = (this.socket ??= this.connect());
    if (this === main && shortcuts.left > 0 && !socket.connecting && (body?.length ?? 0) <= SHORTCUT_BYTES) {
      shortcuts.left--;
      this.takeShortcut(socket, body ? Buffer.concat([Buffer.from(head), body]) : Buffer.from(head));
    } else {
      shortcuts.left = shortcuts.inARow;
      socket.cork();
      socket.write(head, 'latin1');
      if (body) socket.write(body);
      socket.uncork();
    }
    if (this.queue.length > 0) this.socket?.ref();
  }

  /**
   * A quick reply is waited for in place. In a fresh fork, the first use of Node's streams and event
   * loop takes longer than the call does.
   * @param {net.Socket} idle
   * @param {Buffer} bytes
   */
  takeShortcut(idle, bytes) {
    const descriptor = descriptorOf(idle);
    try {
      const sent = writeSync(descriptor, bytes, 0);
      if (sent < bytes.length) idle.write(bytes.subarray(sent));
      if (!shortcuts.hasInput(descriptor, SHORTCUT_MILLISECONDS)) return;
      this.take(readSync(descriptor, arrived, 0, arrived.length, null));
    } catch (error) {
      idle.destroy(/** @type {Error} */ (error));
    }
  }

  /**
   * @param {number} length How much of `arrived` is new.
   * @returns {boolean}
   */
  take(length) {
    let start = 0;
    if (!this.reply) {
      const earlier = this.head.length;
      this.head += arrived.toString('latin1', 0, length);
      const end = this.head.indexOf('\r\n\r\n');
      if (end < 0) return true;
      this.reply = parseHead(this.head.slice(0, end + 2));
      this.head = '';
      this.filled = 0;
      start = end + 4 - earlier;
    }
    const { reply } = this;
    this.filled += arrived.copy(reply.bytes, this.filled, start, length);
    if (this.filled === reply.bytes.length) {
      const answered = this.queue.shift();
      this.reply = undefined;
      // The shim hangs up if it refused a body without reading it.
      if (answered?.body && reply.status >= 400) this.disconnect();
      answered?.resolve(reply);
      this.sendNext();
    }
    return true;
  }
}

const main = new Connection();

/** @type {(socket: net.Socket | undefined) => number} */
const descriptorOf = (socket) => /** @type {any} */ (socket)?._handle?.fd ?? -1;

/**
 * @param {string} text
 * @returns {ShimReply} With room for its body.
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

/** @type {Connection['request']} */
const request = (method, path, content, condition) => main.request(method, path, content, condition);

/**
 * Describes the idle connection to the runner, which gives each copy of a template a connection of
 * its own under the same socket.
 * @returns {{ descriptor: number, port: number } | undefined}
 */
function idleConnection() {
  const descriptor = descriptorOf(main.socket);
  return main.queue.length === 0 && descriptor >= 0 ? { descriptor, port: Number(port) } : undefined;
}

/** @returns {boolean} Whether a request still waits for its reply. */
const isBusy = () => main.queue.length > 0;

/**
 * Lets the runner have quick replies waited for in place.
 * @param {typeof shortcuts.hasInput} hasInput
 * @param {number} inARow After so many, one call goes through the event loop, so that it cannot starve.
 */
function allowShortcuts(hasInput, inARow) {
  Object.assign(shortcuts, { hasInput, inARow, left: inARow });
}

module.exports = { Connection, allowShortcuts, idleConnection, isBusy, request };
