import { deepStrictEqual } from 'node:assert';
import { getApps } from './apps/get-apps.js';
import type { LoadRequest } from './load.child.js';
import type { Variant } from './server.child.js';

export interface Workload {
  readonly title: string;
  /** The first is the baseline. It is run twice, the second time as the control. */
  readonly variants: readonly Variant[];
  readonly body?: string;
  /** The route asks PostgreSQL for its answer. */
  readonly queries?: boolean;
  /** The right answer for a tenant. */
  expected(tenant: string): unknown;
}

export const requestFor = ({ body }: Workload, tenant: string): LoadRequest =>
  body === undefined
    ? { method: 'GET', headers: { 'x-tenant': tenant } }
    : { method: 'POST', body, headers: { 'x-tenant': tenant, 'content-type': 'application/json' } };

export async function checkAnswers(
  workload: Workload,
  variant: string,
  port: number,
): Promise<void> {
  const check = async (tenant: string): Promise<void> => {
    const response = await fetch(`http://127.0.0.1:${port}/`, requestFor(workload, tenant));
    deepStrictEqual(
      await response.json(),
      workload.expected(tenant),
      `"${variant}" gave a wrong answer.`,
    );
  };
  await Promise.all(['a', 'b', 'c'].map(check));
}

/** An order whose JSON comes as close to `size` bytes as it can from below. */
export function orderOf(size: number): { note: string; lines: object[] } {
  const line = (index: number): object => ({
    sku: `sku-${String(index).padStart(6, '0')}`,
    quantity: 1,
    price: 19.5,
  });
  const count = Math.floor((size - 30) / (JSON.stringify(line(0)).length + 1));
  return { note: ' gift ', lines: Array.from({ length: count }, (_, index) => line(index)) };
}

function bodyCache(kibibytes: number): Workload {
  const order = orderOf(kibibytes * 1024);
  return {
    title: `POST ${kibibytes} KiB`,
    variants: ['without the module', 'ours, body cache only'],
    body: JSON.stringify(order),
    expected: () => ({ lines: order.lines.length }),
  };
}

function pipeline(kibibytes: number): Workload {
  const order = orderOf(kibibytes * 1024);
  return {
    title: `POST ${kibibytes} KiB, prepared`,
    variants: ['by hand, in an interceptor', 'ours, with advice, filling and @CurrentUser'],
    body: JSON.stringify(order),
    expected: (tenant) => ({
      id: 36,
      ownerId: tenant,
      note: 'gift',
      lines: order.lines.length,
      user: tenant,
    }),
  };
}

export const workloads: Record<string, readonly Workload[]> = {
  get: [
    {
      title: 'GET',
      variants: Object.keys(getApps) as Variant[],
      expected: (tenant) => ({ tenant, items: 3 }),
    },
  ],
  query: [
    {
      title: 'GET with a query',
      variants: ['singletons', 'ours', 'nestjs-cls get()', 'Scope.REQUEST'],
      queries: true,
      expected: (tenant) => ({ tenant, items: 3 }),
    },
  ],
  cache: [bodyCache(1), bodyCache(100)],
  pipeline: [pipeline(1), pipeline(100)],
};
