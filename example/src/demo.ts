// Starts the shop on a free loopback port, sends it real requests and checks each answer.
import { isDeepStrictEqual } from 'node:util';
import { SAMPLE_PASSWORD } from './auth/accounts.js';
import type { Order } from './orders/order.dto.js';
import { FAILING_CARD } from './orders/payments.js';
import { settingsFromEnvironment } from './settings.js';
import { startShop } from './shop.js';

const logs: string[] = [];
const record = (message: unknown) => logs.push(String(message));
const logger = { log: record, warn: record, error: record };
const settings = { ...settingsFromEnvironment(), port: 0, idleTimeout: 600_000, logger };
const shop = await startShop(settings);
const url = await shop.getUrl();

function check(label: string, actual: unknown, expected: unknown) {
  const show = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  const isPattern = expected instanceof RegExp;
  const right = isPattern ? expected.test(show(actual)) : isDeepStrictEqual(actual, expected);
  if (right) return console.log(`  ok  ${label}: ${show(actual)}`);
  console.log(
    `  WRONG  ${label}: ${show(actual)}, expected ${isPattern ? expected : show(expected)}`,
  );
  process.exitCode = 1;
}

/** Sends a POST if there is a body, and else a GET. */
async function send(headers: Record<string, string>, path: string, body?: object) {
  const response = await fetch(url + path, {
    headers: { ...headers, 'content-type': 'application/json' },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  });
  return { status: response.status, body: JSON.parse(await response.text()) };
}

async function signIn(username: string, tenant: string) {
  const credentials = { username, password: SAMPLE_PASSWORD };
  const { body } = await send({ 'x-tenant': tenant }, '/login', credentials);
  return { 'x-tenant': tenant, authorization: `Bearer ${body.token}` };
}

try {
  console.log(`The sample shop, on ${settings.adapter}, at ${url}`);
  const alice = await signIn('alice', 'acme');
  const carol = await signIn('carol', 'globex');
  const tea = { product: 'tea', quantity: 1, cardNumber: '4242424242424242' };
  const ownersSeenBy = async (user: typeof alice) =>
    (await send(user, '/orders')).body.data.map((order: Order) => order.ownerId);

  console.log('\nAlice (acme) and Carol (globex) each send three orders, all at once.');
  await Promise.all(
    [alice, carol, alice, carol, alice, carol].map((user) => send(user, '/orders', tea)),
  );
  check("acme's orders", await ownersSeenBy(alice), ['alice', 'alice', 'alice']);
  check("globex's orders", await ownersSeenBy(carol), ['carol', 'carol', 'carol']);
  check('databases opened', logs.filter((line) => line.startsWith('Opened')).length, 2);
  const trespass = await send({ ...alice, 'x-tenant': 'globex' }, '/orders');
  check("Alice asks for globex's orders", trespass.status, 403);

  console.log('\nAlice orders " Tea ", and sends id "mine" and ownerId "bob".');
  const forged = { ...tea, product: ' Tea ', id: 'mine', ownerId: 'bob' };
  const order: Order = (await send(alice, '/orders', forged)).body.data;
  check('id, a new UUID', order.id, /^[\da-f-]{36}$/);
  check('ownerId, from her token', order.ownerId, 'alice');
  check('product, after request advice', order.product, 'tea');

  console.log('\nTwo orders fail after their rows are written.');
  const tooMany = await send(carol, '/orders', { ...tea, product: 'teapot', quantity: 4 });
  check('the exception handler answers', tooMany, {
    status: 409,
    body: { tenant: 'globex', error: 'Not enough in stock: teapot.' },
  });
  const unpaid = await send(carol, '/orders', { ...tea, cardNumber: FAILING_CARD });
  check('the payment breaks', unpaid.status, 500);
  check(
    'the filter logs the body',
    logs.find((line) => line.startsWith('500 on POST'))?.split(', body ')[1],
    '{"product":"tea","quantity":1,"cardNumber":"[redacted]"}',
  );
  check("globex's orders after both rollbacks", (await ownersSeenBy(carol)).length, 3);

  console.log(`\nOne singleton holds every cart, ${settings.redisUrl ? 'in Redis' : 'in memory'}.`);
  // Redis may still hold the carts of an earlier run.
  const teaIn = async (user: typeof alice) => (await send(user, '/cart')).body.data.items.tea ?? 0;
  const [aliceHad, carolHad] = [await teaIn(alice), await teaIn(carol)];
  await Promise.all([1, 2, 3].map(() => send(alice, '/cart', { product: 'tea', quantity: 1 })));
  check("tea added to Alice's cart, in parallel", (await teaIn(alice)) - aliceHad, 3);
  check("tea added to Carol's cart", (await teaIn(carol)) - carolHad, 0);
} finally {
  await shop.close();
}

console.log('\nThe shop shuts down.');
check('databases closed', logs.filter((line) => line.startsWith('Closed')).length, 2);
if (process.exitCode) console.log(`\nThe shop's log:\n${logs.join('\n')}`);
