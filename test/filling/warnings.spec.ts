import { Injectable } from '@nestjs/common';
import { Transform, Type } from 'class-transformer';
import { IsArray, IsObject, IsOptional, IsString, ValidateNested } from 'class-validator';
import { BodyType, fromUser, InjectValue } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { serve } from './support.js';

const PIPE = { whitelist: true, transform: true };

class Line {
  @IsString() @InjectValue(fromUser('id')) ownerId!: string;
}

onBothAdapters('the boot warns', (adapter) => {
  it('where nothing names a nested class', async () => {
    class Order {
      @IsArray() items!: Line[];
      @IsObject() item!: Line | null;
      @Transform(({ value }) => JSON.parse(value)) parsed!: Line[];
      @Transform(({ value }) => value.split(',')) @IsString({ each: true }) tags!: string[];
      @IsObject() @Type(() => Object) free!: object;
    }
    expect((await serve(adapter, Order, PIPE)).logs).toEqual([
      expect.stringContaining('hold: Order.items, Order.item, Order.parsed. '),
    ]);
  });

  it('where a property may hold one DTO or a dictionary', async () => {
    class Order {
      @Type(() => Line) bare: unknown;
      @IsOptional() @IsObject() @Type(() => Line) nullable: unknown;
      @IsOptional() @ValidateNested() @Type(() => Line) one: unknown;
      @IsOptional() @IsArray() @Type(() => Line) list: unknown;
      @IsOptional() @IsObject({ each: true }) @Type(() => Line) many: unknown;
      @IsObject() @Type(() => Line) byName!: Record<string, Line>;
    }
    const { logs, take } = await serve(adapter, Order, PIPE);
    expect(logs).toEqual([
      expect.stringContaining('Order.bare may hold one Line or a dictionary'),
      expect.stringContaining('Order.nullable may hold one Line or a dictionary'),
    ]);
    expect(await take({ one: {}, many: { a: {} }, byName: {} })).toEqual({
      byName: {},
      one: { ownerId: 'ann' },
      many: { a: { ownerId: 'ann' } },
    });
  });

  it('of a @Transform() that a rule overrules', async () => {
    class Loud {
      @InjectValue(fromUser('id')) @Transform(({ value }) => value.toUpperCase()) name!: string;
    }
    const { logs, take } = await serve(adapter, Loud, PIPE);
    expect([logs, await take({})]).toEqual([
      [expect.stringMatching(/Loud.name .* its @Transform\(\) has no effect/)],
      { name: 'ann' },
    ]);
  });

  it('of a rule on a provider', async () => {
    @Injectable()
    class Service {
      @InjectValue(fromUser('id')) userId!: string;
    }
    expect((await serve(adapter, Line, PIPE, { providers: [Service] })).logs).toEqual([
      expect.stringMatching(/Service.userId .* not a controller or provider/),
    ]);
  });

  it('of each decorator that does nothing, in each application that uses its class and no other', async () => {
    class Odd {
      @InjectValue(fromUser('id')) static a: string;
      @InjectValue(fromUser('id')) b() {}
      c(@InjectValue(fromUser('id'), { field: 'x' }) _x: object) {}
      static d(@BodyType(Line) _x: object) {}
    }
    class Outer {
      @Type(() => Odd) odd!: Odd;
    }
    expect((await serve(adapter, Line)).logs).toEqual([]);
    for (const dto of [Odd, Outer]) {
      const { logs } = await serve(adapter, dto);
      expect(logs.map((line) => /Odd\.(\w)/.exec(line)![1]!).sort()).toEqual(['a', 'b', 'c', 'd']);
    }
  });
});
