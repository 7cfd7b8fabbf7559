'use strict';
// Checks a new product or a photographer's registration, and puts it on the stream.

const { emit } = require('./emit');
const { Refusal, cents, requireRole, slug, text, web } = require('./web');

exports.main = web(async (request, user) => {
  if (request.type === 'product/create') {
    requireRole(user, 'owner');
    const [name, brand, category] = ['name', 'brand', 'category'].map((field) => text(request, field));
    const product = { id: slug(request, 'id'), name, brand, category, description: text(request, 'description', 1000) };
    await emit(request.type, product.id, { ...product, cents: cents(request, 'cents'), supplier: text(request, 'supplier') });
  } else if (request.type === 'photographer/register') {
    requireRole(user, 'photographer');
    const [name, email, phone] = ['name', 'email', 'phone'].map((field) => text(request, field));
    await emit(request.type, user.id, { id: user.id, name, email, phone });
  } else {
    throw new Refusal(400, 'type needs product/create or photographer/register');
  }
});
