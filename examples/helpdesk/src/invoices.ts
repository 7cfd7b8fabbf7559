// Invoices, and the counter that numbers them.

import { store } from 'trapeze';

export interface Invoice {
  number: number;
  customer: string;
  cents: number;
  /** The provider's id for the payment, once one has been asked for. */
  payment?: string;
}

async function withStatus(invoice: Invoice) {
  const status = invoice.payment ? ((await store.get<string>(`payments/${invoice.payment}`)) ?? 'pending') : 'open';
  return { ...invoice, status };
}

export async function addInvoice(customer: string, cents: number) {
  const number = await store.update<number>('counter', (last = 0) => last + 1);
  const invoice = { number, customer, cents };
  await store.put(`invoices/${number}`, invoice);
  return withStatus(invoice);
}

export async function findInvoice(number: string) {
  const invoice = await store.get<Invoice>(`invoices/${number}`);
  return invoice && withStatus(invoice);
}

export async function listInvoices() {
  const invoices = (await store.entries<Invoice>({ prefix: 'invoices/' })).map(([, invoice]) => invoice);
  return Promise.all(invoices.sort((a, b) => a.number - b.number).map(withStatus));
}
