'use strict';
// Keeps a request for a photo, with its task token, for the owner to confirm.

const { store } = require('trapeze');

/** @param {{ product: { id: string }, photographer: string, token: string }} request */
exports.main = ({ product, photographer, token }) => store.put(`request/${product.id}`, { product, photographer, token });
