'use strict';
// Gives a photographer an assignment, and says so by email.

const { createTransport } = require('nodemailer');
const { store } = require('trapeze');
const { consume } = require('./consume');

const mail = createTransport(process.env.SMTP_URL);

exports.main = consume({
  async 'photo/request'(assignment) {
    const { product, photographer } = assignment;
    await store.put(`assignment/${product.id}`, assignment);
    const { name, email } = /** @type {{ name: string, email: string }} */ (await store.get(`photographer/${photographer}`));
    await mail.sendMail({
      from: 'shop@example.com',
      to: { name, address: email },
      subject: `A photo of ${product.name}, please`,
      text: `Hello ${name},\n\nplease upload a photo of ${product.name} by ${product.brand}.\n`,
    });
  },
});
