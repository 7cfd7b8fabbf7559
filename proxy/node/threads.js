'use strict';
// This process's threads, as the kernel shows them.

const fs = require('node:fs');
const addon = require('./addon');

/** The numbers of system calls on x86-64. */
const FUTEX = '202';
const EPOLL_WAITS = ['232', '281', '441'];
/** The bit of the addon's signal, in a mask as hexadecimal digits begin. */
const CAN_BE_PARKED = /^SigBlk:\s*[0-38-b]/m;

/** @returns {string[]} The ids of all but the main one. */
function listThreads() {
  return fs.readdirSync('/proc/self/task').filter((id) => Number(id) !== process.pid);
}

/**
 * @param {string} id
 * @param {string} file
 * @returns {string}
 */
function read(id, file) {
  return fs.readFileSync(`/proc/self/task/${id}/${file}`, 'latin1');
}

/**
 * Waits until none of these threads is at work.
 * @param {string[]} ids
 * @returns {string[]} The system call in which each rests.
 */
function awaitRest(ids) {
  const nap = new Int32Array(new SharedArrayBuffer(4));
  for (;;) {
    const calls = ids.map((id) => read(id, 'syscall').split(' ')[0]);
    if (calls.every((call) => call === FUTEX || EPOLL_WAITS.includes(call))) return calls;
    Atomics.wait(nap, 0, 0, 0.5);
  }
}

/**
 * Finds which of Node's own threads run V8's background tasks. The others wait
 * for a debugger or put off housekeeping, and a copy does without them.
 * @param {string[]} ids
 * @returns {number[]}
 */
function findHelpers(ids) {
  const calls = awaitRest(ids);
  return ids.filter((id, index) => calls[index] === FUTEX && CAN_BE_PARKED.test(read(id, 'status'))).map(Number);
}

/**
 * @param {string[]} ids
 * @returns {string} This changes whenever one of these threads is given work.
 */
function describeWork(ids) {
  awaitRest(ids);
  return ids.map((id) => addon.threadTime(Number(id))).join();
}

module.exports = { awaitRest, describeWork, findHelpers, listThreads };
