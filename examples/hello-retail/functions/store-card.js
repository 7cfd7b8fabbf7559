'use strict';
// Keeps a client's card. The policy has raised the label, so the client gets no word of how it went.

const { store } = require('trapeze');
const { text, web } = require('./web');

exports.main = web((request, user) => store.put(`card/${user.id}`, text(request, 'card')));
