import type { INestApplication } from '@nestjs/common';
import { deepStrictEqual, strictEqual } from 'node:assert';

/** Serves an application that has the shop, sends it real requests, and closes it. */
export async function checkMainJob(app: INestApplication): Promise<void> {
  try {
    await app.listen(0, '127.0.0.1');
    await checkOrders(`${await app.getUrl()}/orders`);
  } finally {
    await app.close();
  }
}

async function checkOrders(url: string) {
  async function post(body: string, headers: Record<string, string> = { 'x-user': 'ann' }) {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body,
      signal: AbortSignal.timeout(20_000),
    });
    return { status: response.status, body: JSON.parse(await response.text()) as unknown };
  }

  const order = '{ "product": " tea ", "quantity": 2, "owner": "someone else" }';
  await Promise.all(
    Array.from({ length: 20 }, async (_, index) => {
      const [id, tenant, name] = [`order-${index}`, `tenant-${index}`, `user-${index}`];
      deepStrictEqual(await post(order, { id, 'x-tenant': tenant, 'x-user': name }), {
        status: 201,
        body: {
          order: { id, owner: name, product: 'tea', quantity: 2 },
          tenants: [tenant, tenant],
          resolved: tenant,
          user: { name },
          built: 1,
        },
      });
    }),
  );

  strictEqual((await post(order, {})).status, 401);
  strictEqual((await post('{ "product": "tea", "quantity": "two" }')).status, 400);

  const unicorn = '{ "product": " unicorn ",   "quantity": 1 }';
  deepStrictEqual(await post(unicorn), { status: 409, body: { sent: unicorn } });
  deepStrictEqual(await post('{ "product": " yacht ", "quantity": 1 }'), {
    status: 402,
    body: { sent: { product: ' yacht ', quantity: 1 } },
  });
}
