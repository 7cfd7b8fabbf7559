'use strict';

/**
 * @typedef {object} Addon
 * @property {() => number[]} openDescriptors
 * @property {() => number} pendingRequests File, crypto and other work that libuv has in hand.
 * @property {(status: number) => never} exit
 * @property {() => number} processId
 * @property {(id: number) => number} threadTime The processor time that a thread has used, in nanoseconds.
 * @property {() => number} randomWord
 * @property {(descriptor: number, milliseconds: number) => 0 | 1} hasInput Waits that long at most.
 * @property {(descriptor: number, milliseconds: number) => 0 | 1} hasReply The same, for input that is expected at once.
 * @property {(descriptor: number) => 0 | 1} hangUp Ends a connection, and says whether the descriptor is one.
 * @property {(descriptor: number, port: number) => void} reconnect
 * @property {(mark: number) => 0 | 1} findFlags Finds V8's flags by the value of one, and says whether they can be held.
 * @property {() => void} saveFlags Remembers them as they are.
 * @property {() => void} learnHeldFlags Undoes the changes since then. Each copy begins with them.
 * @property {() => void} holdFlagsAgain Starting a thread releases them.
 * @property {(milliseconds: number) => void} releaseFlagsAfter
 * @property {(...helpers: number[]) => void} becomeTemplate Returns once in each copy, with new standard
 *   streams. Those threads go on there too.
 */

/** @type {Addon} */
module.exports = require(`${__dirname}/fork.node`);
