// Keeps a payment's status. The webhook starts it at one organisation's `payments` label.

import { store } from 'trapeze';

export async function main({ id, status }: { id: string; status: string }) {
  await store.put(`payments/${id}`, status);
  return {};
}
