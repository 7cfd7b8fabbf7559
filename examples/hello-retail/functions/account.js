'use strict';
// Says who the caller is, and lists the orders and the requests for photos.

const { all } = require('./all');
const { web } = require('./web');

exports.main = web(async (_, user) => {
  const [orders, photographers, requests, assignments] = await Promise.all(['order', 'photographer', 'request', 'assignment'].map(all));
  return { user, orders, photographers, requests, assignments };
});
