// Renders an invoice with Handlebars.
const Handlebars = require('handlebars');

Handlebars.registerHelper('money', (cents) => (cents / 100).toFixed(2));
const render = Handlebars.compile(`<h1>Invoice for {{customer.name}}</h1>
<p>{{customer.email}}</p>
<table>{{#each lines}}
  <tr class="{{#if gift}}gift{{else}}plain{{/if}}">
    <td>{{@index}}</td><td>{{sku}}</td><td>{{title}}</td><td>{{quantity}}</td><td>{{money cents}}</td>
  </tr>{{/each}}
</table>`);

/** @param {object} order */
exports.main = (order) => ({ body: render(order) });
