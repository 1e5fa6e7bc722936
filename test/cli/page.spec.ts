import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { app, TENANT } from './support/project.js';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find((path) => existsSync(path));

if (!executablePath) {
  if (process.env.CI)
    throw new Error("chromium is not on the PATH, and under CI the page's tests must run.");
  console.warn(
    "Skipped the tests of the audit's page. To run them: bash scripts/install-chromium.sh",
  );
}

describe.skipIf(!executablePath)("the audit's page", { timeout: 120_000 }, () => {
  let browser: Browser;
  beforeAll(async () => {
    const quiet = ['quic', 'gpu', 'background-networking', 'component-update', 'sync'];
    const args = quiet.map((feature) => `--disable-${feature}`);
    browser = await chromium.launch({ executablePath, args });
  }, 120_000);
  afterAll(() => browser?.close());

  async function open(subject: ReturnType<typeof app>) {
    expect(subject.command(['audit', '--html', 'out/audit.html']).code).toBe(0);
    const page = await browser.newPage({ viewport: { width: 1400, height: 900 }, offline: true });
    onTestFinished(() => page.close());
    const url = pathToFileURL(join(subject.root, 'out/audit.html')).href;
    const troubles: string[] = [];
    page.on('request', (request) => request.url() !== url && troubles.push(request.url()));
    page.on('pageerror', (error) => troubles.push(error.message));
    page.on('console', (message) => troubles.push(message.text()));
    await page.goto(url);
    const lit = () => page.locator('.node:not(.faint) .name').allTextContents();
    return { page, troubles, lit };
  }

  it('shows the way to and from a chosen class, and loads nothing', async () => {
    const { page, troubles, lit } = await open(
      app(`${TENANT}
        @Injectable() class Orders { rows = []; constructor(tenant: Tenant) {} }
        @Injectable() class Mail { constructor(tenant: Tenant) {} }
        @Controller('orders') class Api { constructor(orders: Orders) {} @Get(':id') one() {} }`),
    );
    expect(await page.textContent('h1')).toBe(
      '1 provider makes 4 classes and 1 route per-request.',
    );
    await page.getByRole('button', { name: 'Orders' }).click();
    expect(await lit()).toEqual(['Tenant', 'Orders', 'Api']);
    expect(await page.locator('.card:visible').textContent()).toContain('keeps state in this.rows');
    await page.fill('#search', 'get /orders');
    expect(await lit()).toEqual(['Api']);
    expect(troubles).toEqual([]);
  });

  it('treats names from the source as text', async () => {
    const name = `"'></text></svg></script><img src=x onerror=alert(1)>&amp;`;
    const { page, troubles } = await open(
      app(
        `@Controller(${JSON.stringify(name)}) class Api { @Inject(REQUEST) r: unknown; @Get() get() {} }`,
        {
          more: `{ provide: ${JSON.stringify(name)}, inject: [REQUEST], useFactory: () => null }`,
        },
      ),
    );
    expect(await page.locator('.card h2').allTextContents()).toContain(name);
    expect(await page.locator('aside').textContent()).toContain(`GET /${name}`);
    expect(await page.locator('img').count()).toBe(0);
    expect(await page.locator('.node').count()).toBe(2);
    expect(troubles).toEqual([]);
  });

  it('keeps 500 providers apart, at full size, and finds one of them', async () => {
    const classes = Array.from({ length: 500 }, (_, n) => {
      const needs =
        n < 3 ? '@Inject(REQUEST) r: unknown' : `a: Service${n >> 2}, b: Service${n >> 1}`;
      return `@Injectable() class Service${n} { constructor(${needs}) {} }`;
    });
    const { page, lit } = await open(app(classes.join('\n')));
    const boxes = await page.$$eval('.node rect', (all: any[]) =>
      all.map((each) => each.getBoundingClientRect().toJSON()),
    );
    const overlap = (a: any, b: any) =>
      a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    expect(boxes).toHaveLength(500);
    expect(boxes.filter((a) => a.height < 20 || boxes.some((b) => overlap(a, b)))).toEqual([]);
    await page.fill('#search', 'Service499');
    expect(await lit()).toEqual(['Service499']);
    const { y } = (await page.locator('.node:not(.faint)').boundingBox())!;
    expect(y > 0 && y < 900).toBe(true);
  });
});
