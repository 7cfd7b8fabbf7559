// Adds up the unpaid invoices. Trapeze runs it once for each organisation, and each run sees only that one.

import { store } from 'trapeze';
import { listInvoices } from './invoices';

export async function main() {
  const unpaid = (await listInvoices()).filter(({ status }) => status !== 'paid');
  await store.put('report', { unpaid: unpaid.length, cents: unpaid.reduce((sum, { cents }) => sum + cents, 0) });
  return {};
}
