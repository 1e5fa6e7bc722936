import * as nest from '@nestjs/common';
import { Body } from '@nestjs/common';
import { ObjectId } from 'bson';
import { Expose, Transform, Type } from 'class-transformer';
import { IsArray, IsDate, IsInstance, IsInt, IsString, ValidateNested } from 'class-validator';
import { fromHeader, fromUser, InjectValue } from 'nestjs-spring-scopes';
import { createZodDto, ZodValidationPipe } from 'nestjs-zod';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { onBothAdapters } from '../support/app.js';
import { ANN, serve } from './support.js';

const PIPE = { whitelist: true, transform: true };
const IMPLICIT = { ...PIPE, transformOptions: { enableImplicitConversion: true } };
const optional = { optional: true };

onBothAdapters('the value of a filled field', (adapter) => {
  it("is the source's own ObjectId, which class-transformer would replace with a new one", async () => {
    const id = new ObjectId();
    class Line {
      @InjectValue(() => id) ownerId!: string;
      @InjectValue(() => id) @Type(() => ObjectId) @IsInstance(ObjectId) shopId!: ObjectId;
    }
    for (const pipe of [PIPE, IMPLICIT, { whitelist: true }]) {
      const line = await (await serve(adapter, Line, pipe)).take({ ownerId: 'bob' });
      expect([line.ownerId === id, line.shopId === id]).toEqual([true, true]);
    }
  });

  it('may be one that class-transformer cannot copy', async () => {
    const url = new URL('https://shop.example/');
    const links = { home: url };
    class Line {
      @Expose() @InjectValue(() => url) @IsInstance(URL) origin!: URL;
      @InjectValue(() => links) links: unknown;
    }
    class Order {
      @ValidateNested({ each: true }) @Type(() => Line) lines!: Line[];
    }
    for (const pipe of [PIPE, IMPLICIT, { whitelist: true }, {}]) {
      const { lines } = await (
        await serve(adapter, Order, pipe)
      ).take({ lines: [{ origin: 'x' }] });
      expect([lines[0].origin === url, lines[0].links === links]).toEqual([true, true]);
    }
  });

  it('is converted by @Type(), by implicit conversion and by a @Transform() to another type', async () => {
    class Typed {
      @InjectValue(fromHeader('n')) @Type(() => Number) @IsInt() n: unknown;
      @InjectValue(fromHeader('at')) @Type(() => Date) @IsDate() at: unknown;
      @InjectValue(fromHeader('admin')) @Type(() => Boolean) admin: unknown;
      @InjectValue(() => 42) @IsString() text!: string;
      @InjectValue(() => 0) @IsDate() epoch!: Date;
      @InjectValue(() => 'a,b')
      @Transform(({ value }) => value.split(','))
      @IsArray()
      roles!: string[];
    }
    const { take } = await serve(adapter, Typed, IMPLICIT);
    const headers = { n: '7', at: '2024-02-29', admin: 'false' };
    expect(await take({}, headers)).toEqual({
      n: 7,
      at: new Date('2024-02-29'),
      admin: false,
      text: '42',
      epoch: new Date(0),
      roles: ['a', 'b'],
    });
    expect(await take({}, { ...headers, n: 'x' })).toMatch(/^400 .*the header "n"/);
  });

  it('takes nothing from the body through its @Transform()', async () => {
    class Sly {
      @InjectValue(fromUser('id')) @Transform(({ obj }) => obj.other) ownerId: unknown;
      @Expose()
      @InjectValue(fromHeader('none'), optional)
      @Transform(({ obj }) => obj.other ?? 'nobody')
      editor: unknown;
    }
    const { take } = await serve(adapter, Sly, PIPE);
    for (const other of ['bob', 7, ['bob'], true])
      expect(await take({ other })).toEqual({ ownerId: 'ann' });
    expect(await take({})).toEqual({ ownerId: 'ann', editor: 'nobody' });
  });

  const shape = z.object({
    alias: z.string().optional(),
    status: z.string().default('draft'),
    shop: z.coerce.number(),
    roles: z.string().transform((text) => text.split(',')),
  });
  const schema = shape.transform(({ alias, ...rest }) => ({
    ...rest,
    status: alias ?? rest.status,
  }));
  const rules = [
    InjectValue(fromUser('id'), { field: 'ownerId' }),
    InjectValue(fromHeader('status'), { field: 'status', optional: true }),
    InjectValue(fromHeader('shop'), { field: 'shop' }),
    InjectValue(fromHeader('roles'), { field: 'roles' }),
  ];
  const SchemaPipe = (nest as any).StandardSchemaValidationPipe;
  class ZodDto extends createZodDto(schema) {}
  class ZodDtoWithRules extends createZodDto(schema) {
    @InjectValue(fromUser('id')) ownerId: unknown;
    @InjectValue(fromHeader('status'), optional) status!: string;
    @InjectValue(fromHeader('shop')) shop: any;
    @InjectValue(fromHeader('roles')) roles: any;
  }
  const setUps = {
    "Nest's schema option": () =>
      serve(adapter, Object, new SchemaPipe(), { beside: [Body({ schema } as any), ...rules] }),
    'a DTO of nestjs-zod': () =>
      serve(adapter, ZodDto, new ZodValidationPipe(), { beside: [Body(), ...rules] }),
    'rules on a DTO of nestjs-zod': () => serve(adapter, ZodDtoWithRules, new ZodValidationPipe()),
    'a pipe that holds the schema': () =>
      serve(adapter, Object, undefined, {
        beside: [Body(new ZodValidationPipe(schema)), ...rules],
      }),
  };

  describe.each(Object.entries(setUps))('with %s', (name, setUp) => {
    it.skipIf(name.startsWith('Nest') && !SchemaPipe)(
      "has the schema's default and type, and never the client's value",
      async () => {
        const { take } = await setUp();
        const headers = { ...ANN, shop: '7', roles: 'a,b' };
        const filled = { ownerId: 'ann', status: 'draft', shop: 7, roles: ['a', 'b'] };
        for (const body of [{}, { ownerId: 'bob', status: 'paid', shop: 1 }, { alias: 'paid' }])
          expect(await take(body, headers)).toEqual(filled);
        expect((await take({ alias: 'paid' }, { ...headers, status: 'new' })).status).toBe('new');
      },
    );
  });
});
