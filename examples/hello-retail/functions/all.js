'use strict';

const { store } = require('trapeze');

/** @type {(kind: string) => Promise<any[]>} The values of the keys that begin with `KIND/`. */
exports.all = async (kind) => (await store.entries({ prefix: `${kind}/` })).map(([, value]) => value);
