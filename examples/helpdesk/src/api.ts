// The helpdesk's API. It never asks who is calling, and no key in the store names an organisation or a user.

import express, { type ErrorRequestHandler } from 'express';
import createError from 'http-errors';
import { createTransport } from 'nodemailer';
import { invoke, store, TrapezeError } from 'trapeze';
import { addInvoice, findInvoice, listInvoices } from './invoices';
import { webAction } from './web-action';

const mail = createTransport(process.env.SMTP_URL);
const org = express.Router();

function found<T>(value: T | undefined): T {
  if (value === undefined) throw createError(404, 'not found');
  return value;
}

function text(body: Record<string, unknown> | undefined, field: string): string {
  const value = body?.[field];
  if (typeof value !== 'string' || !value) throw createError(400, `"${field}" must be some text`);
  return value;
}

org.get('/drafts', async (_request, response) => {
  response.json((await store.entries({ prefix: 'drafts/' })).map(([, draft]) => draft));
});

org.put('/drafts/:id', async ({ params: { id }, body }, response) => {
  await store.put(`drafts/${id}`, { id, text: text(body, 'text') });
  response.status(204).end();
});

org.delete('/drafts/:id', async ({ params: { id } }, response) => {
  await store.del(`drafts/${id}`);
  response.status(204).end();
});

org.get('/docs/:id', async ({ params: { id } }, response) => {
  response.json(found(await store.get(`docs/${id}`)));
});

org.put('/docs/:id', async ({ params: { id }, body }, response) => {
  await store.put(`docs/${id}`, { text: text(body, 'text') });
  response.status(204).end();
});

org.get('/invoices', async (_request, response) => {
  response.json(await listInvoices());
});

org.post('/invoices', async ({ body }, response) => {
  if (!Number.isSafeInteger(body?.cents) || body.cents < 1) throw createError(400, '"cents" must be a whole number above 0');
  response.status(201).json(await addInvoice(text(body, 'customer'), body.cents));
});

org.get('/invoices/:number', async ({ params: { number } }, response) => {
  response.json(found(await findInvoice(number)));
});

org.post('/invoices/:number/pay', async ({ params: { number } }, response) => {
  found(await findInvoice(number));
  response.status(202).json(await invoke('pay', { number }));
});

org.post('/invoices/:number/mail', async ({ params: { number }, body }, response) => {
  const { customer, cents } = found(await findInvoice(number));
  const message = { from: 'helpdesk@example.com', to: text(body, 'to'), subject: `Invoice ${number}`, text: `${customer} owes ${cents} cents.` };
  await mail.sendMail(message).catch((error) => {
    throw error.responseCode === 550 ? createError(403, error.response) : error;
  });
  response.status(204).end();
});

org.get('/report', async (_request, response) => {
  response.json(found(await store.get('report')));
});

const asJson: ErrorRequestHandler = (error, _request, response, next) => {
  if (response.headersSent) return next(error);
  const status = error instanceof TrapezeError && error.code === 'invalid' ? 400 : (error.status ?? 500);
  if (status >= 500) console.error(error);
  response.status(status).json({ error: status < 500 ? error.message : 'the request failed; the log has the cause' });
};

export const main = webAction(express().use(express.json()).use('/orgs/:org', org).use(asJson));
