// A running peer takes only one `/init`, so it gets every action behind this one.

/** @type {Record<string, (params: object) => unknown>} */
const loaded = {};

/** @param {{ action: string }} params */
exports.main = (params) => (loaded[params.action] ??= require(`./${params.action}`).main)(params);
