import { IsArray } from 'class-validator';
import { build } from 'esbuild';
import { fromUser, InjectValue } from 'nestjs-spring-scopes';
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { serve } from './support.js';

const require = createRequire(import.meta.url);
const root = fileURLToPath(new URL('../..', import.meta.url));

function scratch(parent: string) {
  mkdirSync(parent, { recursive: true });
  const directory = mkdtempSync(join(parent, 'filling-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

onBothAdapters('a second copy of class-transformer', (adapter) => {
  it('has its @Type() and @Expose() read', async () => {
    const copy = scratch(tmpdir());
    const filter = (path: string) => !path.endsWith('.map');
    cpSync(dirname(require.resolve('class-transformer')), copy, { recursive: true, filter });
    const { Expose, Type } = require(join(copy, 'index.js'));
    class Line {
      @Expose({ name: 'owner_id' }) @InjectValue(fromUser('id')) ownerId!: string;
    }
    class Order {
      @IsArray() @Type(() => Line) lines!: Line[];
    }
    const { take } = await serve(adapter, Order);
    expect(await take({ lines: [{ owner_id: 'bob' }] })).toEqual({ lines: [{ owner_id: 'ann' }] });
  });
});

const APP = `
  import 'reflect-metadata';
  import { PartialType } from '@nestjs/mapped-types';
  import { Type } from 'class-transformer';
  import { IsArray } from 'class-validator';
  import { FillPlans } from './src/filling/fill-plan.ts';
  import { storeRule } from './src/filling/fill-rule.ts';
  import { warningsAbout } from './src/filling/filling-warnings.ts';
  class Line {}
  storeRule(Line, 'ownerId', { field: 'ownerId', mode: 'overwrite' });
  class Order {}
  Reflect.decorate([IsArray(), Type(() => Line)], Order.prototype, 'lines');
  class Change extends PartialType(Order) {}
  console.log(JSON.stringify(warningsAbout(new Set([Line, Order, Change]), new FillPlans())));`;

it.skipIf(
  !readFileSync(
    join(root, 'node_modules/@nestjs/mapped-types/dist/type-helpers.utils.js'),
  ).includes('createRequire'),
)(
  'warns of a mapped type that a bundle has emptied, with and without packages beside it',
  async () => {
    const [alone, beside] = [tmpdir(), join(root, '.cache')].map((parent) =>
      join(scratch(parent), 'main.mjs'),
    ) as [string, string];
    await build({
      stdin: { contents: APP, resolveDir: root },
      bundle: true,
      platform: 'node',
      format: 'esm',
      outfile: alone,
      banner: {
        js: "globalThis.require = (await import('node:module')).createRequire(import.meta.url);",
      },
      logLevel: 'silent',
    });
    cpSync(alone, beside);
    const warningsOf = async (file: string) =>
      JSON.parse((await promisify(execFile)(process.execPath, [file], { env: {} })).stdout);
    expect(await Promise.all([alone, beside].map(warningsOf))).toEqual([
      [expect.stringMatching(/no filling rule: Change\. .* this bundle has lost them/)],
      [expect.stringMatching(/hold: Change.lines\. .* loaded twice/)],
    ]);
  },
  120_000,
);
