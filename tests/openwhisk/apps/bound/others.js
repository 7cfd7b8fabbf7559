'use strict';

const { invoke } = require('trapeze');

exports.pass = ({ field, label }) => ({ field, label });

exports.ask = ({ field }) => invoke('show', { field }).catch(({ message }) => ({ refused: message }));
