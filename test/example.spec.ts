import { PGlite } from '@electric-sql/pglite';
import { JwtService } from '@nestjs/jwt';
import { PgliteDatabase } from 'drizzle-orm/pglite';
import { RequestContextHolder } from 'nestjs-spring-scopes';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { SAMPLE_PASSWORD } from '../example/src/auth/accounts.js';
import { FAILING_CARD, Payments } from '../example/src/orders/payments.js';
import { type Settings, settingsFromEnvironment } from '../example/src/settings.js';
import { startShop } from '../example/src/shop.js';
import { Databases } from '../example/src/tenants/database.js';
import { TENANTS } from '../example/src/tenants/tenant.js';
import { onBothAdapters } from './support/app.js';
import { clientFor } from './support/client.js';
import { hasRedis, startRedis } from './support/redis.js';
import { barrier, signal, times } from './support/signals.js';

vi.setConfig({ testTimeout: 90_000, hookTimeout: 90_000 });

const TEA = { product: 'tea', quantity: 1, cardNumber: '4242424242424242' };
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

async function openShop(settings: Partial<Settings>) {
  const logs: string[] = [];
  const record = (message: unknown) => logs.push(String(message));
  const app = await startShop({
    ...settingsFromEnvironment({ PORT: '0', JWT_SECRET: 'sample-secret' }),
    logger: { log: record, warn: record, error: record },
    ...settings,
  });
  // Opening a database can hold the thread for longer than an idle socket is kept.
  app.getHttpServer().keepAliveTimeout = 0;
  const client = clientFor(app.getHttpServer().address().port);
  const login = (username: string, tenant: string, password = SAMPLE_PASSWORD) =>
    client.post('/login', { username, password }, { 'x-tenant': tenant });
  const signIn = async (username: string, tenant: string) => ({
    'x-tenant': tenant,
    authorization: `Bearer ${(await login(username, tenant)).body.token}`,
  });
  let closing: Promise<void> | undefined;
  return {
    ...client,
    app,
    logs,
    login,
    alice: await signIn('alice', 'acme'),
    bob: await signIn('bob', 'acme'),
    carol: await signIn('carol', 'globex'),
    close: () => (closing ??= app.close()),
  };
}

type Shop = Awaited<ReturnType<typeof openShop>>;

// Creating a database takes seconds, so each tenant starts from a copy of one that has no tables.
let emptyDatabase: string;
beforeAll(async () => {
  emptyDatabase = mkdtempSync(join(tmpdir(), 'scopes-pglite-'));
  await (await PGlite.create(emptyDatabase)).close();
});
afterAll(() => rmSync(emptyDatabase, { recursive: true, force: true }));

onBothAdapters('the sample shop', (adapter) => {
  let shop: Shop;
  beforeAll(async () => {
    shop = await openShop({ adapter, idleTimeout: 1500 });
    const { folder } = shop.app.get(Databases);
    for (const tenant of TENANTS) cpSync(emptyDatabase, join(folder, tenant), { recursive: true });
  });
  afterAll(() => shop.close());
  afterEach(() => void vi.restoreAllMocks());

  const ordersOf = async (user: Shop['alice']): Promise<any[]> =>
    (await shop.get('/orders', user)).body.data;
  const duringPayment = (action: () => Promise<void>) =>
    vi.spyOn(shop.app.get(Payments), 'charge').mockImplementation(action);

  it('refuses a wrong password, and an account of another tenant', async () => {
    expect((await shop.login('alice', 'acme', 'wrong')).status).toBe(401);
    expect((await shop.login('alice', 'globex')).status).toBe(401);
  });

  it('refuses a missing token and one that it did not sign', async () => {
    const token = new JwtService({ secret: 'another' }).sign({ sub: 'alice', tenant: 'acme' });
    for (const path of ['/orders', '/cart']) {
      expect((await shop.get(path, { 'x-tenant': 'acme' })).status).toBe(401);
      const forged = { 'x-tenant': 'acme', authorization: `Bearer ${token}` };
      expect((await shop.get(path, forged)).status).toBe(401);
    }
  });

  it('refuses an unknown or missing tenant', async () => {
    const { authorization } = shop.alice;

    expect((await shop.login('alice', 'initech')).status).toBe(400);
    expect((await shop.get('/orders', { authorization, 'x-tenant': 'initech' })).status).toBe(400);
    expect((await shop.get('/orders', { authorization })).status).toBe(400);
  });

  it("keeps a signed-in user out of another tenant's data", async () => {
    const trespasser = { ...shop.alice, 'x-tenant': 'globex' };

    expect((await shop.get('/orders', trespasser)).status).toBe(403);
    expect((await shop.post('/orders', TEA, trespasser)).status).toBe(403);
    expect((await shop.get('/cart', trespasser)).status).toBe(403);
  });

  it("puts parallel orders in their own tenants' databases", async () => {
    const { alice, carol } = shop;
    // Each payment waits for one of the other tenant, so two transactions are open at once.
    const pairs = times(4, () => barrier(2));
    let payments = 0;
    duringPayment(() => pairs[Math.floor(payments++ / 2)]!());
    const place = (user: Shop['alice']) =>
      Promise.all(times(4, async () => (await shop.post('/orders', TEA, user)).body.data));
    const [atAcme, atGlobex] = await Promise.all([place(alice), place(carol)]);
    const [inAcme, inGlobex] = [await ordersOf(alice), await ordersOf(carol)];

    expect(inAcme).toEqual(expect.arrayContaining(atAcme));
    expect(inGlobex).toEqual(expect.arrayContaining(atGlobex));
    expect(inAcme.map((order) => order.ownerId)).not.toContain('carol');
    expect(inGlobex.map((order) => order.ownerId)).not.toContain('alice');
  });

  it('fills the id and the owner, tidies the product and strips unknown fields', async () => {
    const sent = { ...TEA, product: ' Tea ', id: 'mine', ownerId: 'bob', discount: 100 };
    const { status, body } = await shop.post('/orders', sent, shop.alice);

    expect(status).toBe(201);
    expect(body).toEqual({
      tenant: 'acme',
      data: { id: expect.stringMatching(UUID), ownerId: 'alice', product: 'tea', quantity: 1 },
    });
  });

  it.each([
    ['a quantity of 0', { ...TEA, quantity: 0 }],
    ['a product that is no text', { ...TEA, product: 7 }],
    ['a list of orders', [TEA]],
    ['malformed JSON', '{"product":'],
    ['no body', undefined],
  ])('answers 400 to %s', async (_what, order) => {
    expect((await shop.post('/orders', order, shop.alice)).status).toBe(400);
  });

  it('answers 409 and rolls the order back when the stock runs out', async () => {
    const before = await ordersOf(shop.alice);
    const answer = await shop.post('/orders', { ...TEA, product: 'teapot', quantity: 4 }, shop.bob);

    expect(answer.status).toBe(409);
    expect(answer.body).toEqual({ tenant: 'acme', error: 'Not enough in stock: teapot.' });
    expect(await ordersOf(shop.alice)).toEqual(before);
  });

  it('logs the redacted body and restores the stock when the payment breaks', async () => {
    const teapots = { ...TEA, product: 'teapot', quantity: 3 };
    const failed = await shop.post('/orders', { ...teapots, cardNumber: FAILING_CARD }, shop.alice);
    const id = failed.headers['x-request-id'] as string;

    expect(failed.body).toEqual({ statusCode: 500, message: 'Internal server error' });
    expect(shop.logs.find((line) => line.includes(id))).toContain(
      '{"product":"teapot","quantity":3,"cardNumber":"[redacted]"}',
    );
    expect(shop.logs.join('\n')).not.toContain(FAILING_CARD);
    expect((await shop.post('/orders', teapots, shop.alice)).status).toBe(201);
  });

  it('answers 500 when the handler succeeds and the commit fails', async () => {
    const before = await ordersOf(shop.alice);
    let reachedCommit = false;
    duringPayment(async () => {
      const db = shop.app.get(PgliteDatabase);
      await db.execute('CREATE TABLE late (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
      await db.execute('INSERT INTO late VALUES (1), (1)');
      reachedCommit = true;
    });

    expect((await shop.post('/orders', TEA, shop.alice)).status).toBe(500);
    expect(reachedCommit).toBe(true);
    expect(await ordersOf(shop.alice)).toEqual(before);
  });

  it('rolls back and frees the database when a payment stops because the client left', async () => {
    const before = await ordersOf(shop.alice);
    const paying = signal();
    duringPayment(async () => {
      paying.fire();
      await once(RequestContextHolder.current().signal, 'abort');
      throw new Error('The payment is cancelled.');
    });
    const headers = { ...shop.alice, 'content-type': 'application/json' };
    const { outgoing } = shop.open('POST', '/orders', headers);
    outgoing.end(JSON.stringify(TEA));
    await paying.fired;
    outgoing.destroy();

    expect(await ordersOf(shop.alice)).toEqual(before);
  });

  it('closes an idle database, and finds its orders on reopening it', async () => {
    const latest = () => shop.logs.findLast((line) => line.endsWith('database of acme'));
    const placed = await shop.post('/orders', TEA, shop.alice);
    await expect.poll(latest, { timeout: 60_000 }).toBe('Closed the database of acme');

    expect(await ordersOf(shop.alice)).toContainEqual(placed.body.data);
  });

  it('keeps a cart for each account', async () => {
    const { alice, bob, carol } = shop;
    const add = (user: Shop['alice'], product: string) =>
      shop.post('/cart', { product, quantity: 2 }, user);
    await Promise.all([add(alice, 'tea'), add(carol, 'teapot'), add(alice, 'TEA')]);
    const carts = await Promise.all([alice, bob, carol].map((user) => shop.get('/cart', user)));

    expect(carts.map(({ body }) => body)).toEqual([
      { tenant: 'acme', data: { owner: 'Alice Sample', items: { tea: 4 } } },
      { tenant: 'acme', data: { owner: 'Bob Sample', items: {} } },
      { tenant: 'globex', data: { owner: 'Carol Sample', items: { teapot: 2 } } },
    ]);
  });

  it('serves Swagger UI, which does not ask for the filled fields', async () => {
    const { CreateOrder } = (await shop.get('/docs-json')).body.components.schemas;

    expect((await shop.get('/docs')).text).toContain('swagger-ui');
    expect((await shop.get('/docs/swagger-ui-bundle.js')).status).toBe(200);
    expect(CreateOrder.required).toEqual(['product', 'quantity', 'cardNumber']);
    expect(CreateOrder.properties).toMatchObject({
      id: { readOnly: true },
      ownerId: { readOnly: true },
    });
  });
});

onBothAdapters('the sample shop on Redis', (adapter) => {
  it.skipIf(!hasRedis)('loses no parallel addition, and keeps a cart over a restart', async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    const open = async () => {
      const shop = await openShop({ adapter, redisUrl: redis.url });
      onTestFinished(shop.close);
      return shop;
    };
    const first = await open();
    const item = { product: 'tea', quantity: 1 };
    const answers = await Promise.all(times(6, () => first.post('/cart', item, first.alice)));
    await first.close();
    const second = await open();

    expect(answers.map(({ status }) => status)).toEqual(times(6, () => 201));
    expect((await second.get('/cart', first.alice)).body.data.items).toEqual({ tea: 6 });
    expect((await second.get('/cart', second.bob)).body.data.items).toEqual({});
  });
});
