// Asks the provider to collect an invoice. The code has neither the provider's key nor the account's name.

import { store } from 'trapeze';
import type { Invoice } from './invoices';

export async function main({ number }: { number: string }) {
  const invoice = await store.get<Invoice>(`invoices/${number}`);
  if (!invoice) return { error: `there is no invoice ${number}` };
  const response = await fetch(`${process.env.PROVIDER}/v1/payments`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'idempotency-key': `invoice-${invoice.number}` },
    body: JSON.stringify({ cents: invoice.cents }),
  });
  if (!response.ok) return { error: `the provider answered ${response.status}` };
  const { id } = (await response.json()) as { id: string };
  await store.put(`invoices/${number}`, { ...invoice, payment: id });
  return { payment: id };
}
