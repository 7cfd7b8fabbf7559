'use strict';

const { label } = require('trapeze');

exports.main = async ({ field }) => ({ field, label: await label() });
