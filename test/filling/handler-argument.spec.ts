import { PartialType } from '@nestjs/mapped-types';
import { Exclude, plainToInstance, Transform, Type } from 'class-transformer';
import { IsObject, IsString, ValidateNested } from 'class-validator';
import { ControllerAdvice, fromHeader, fromUser, InjectValue } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { onBothAdapters } from '../support/app.js';
import { serve } from './support.js';

const PIPE = { whitelist: true, transform: true };
const [bob, ann] = [{ ownerId: 'bob' }, { ownerId: 'ann' }];
const json = (value: unknown) => JSON.parse(JSON.stringify(value));

class Line {
  @IsString() @InjectValue(fromUser('id')) ownerId!: string;
}

onBothAdapters("the handler's argument", (adapter) => {
  it('is filled, for validators too, where a @Transform() parses text or picks a class', async () => {
    class Order {
      @ValidateNested({ each: true })
      @Transform(({ value }) => plainToInstance(Line, JSON.parse(value)), { toClassOnly: true })
      lines!: Line[];
    }
    for (const pipe of [PIPE, { whitelist: true }]) {
      const { take } = await serve(adapter, Order, pipe);
      expect(json(await take({ lines: JSON.stringify([bob, {}]) }))).toEqual({ lines: [ann, ann] });
    }
  });

  it('is filled where a @Transform() parses text for a @Type(), or a function picks a subclass', async () => {
    class Base {}
    class Owned extends Base {
      @InjectValue(fromUser('id')) ownerId!: string;
    }
    class Order {
      @ValidateNested({ each: true })
      @Transform(({ value }) => plainToInstance(Line, JSON.parse(value)))
      @Type(() => Line)
      lines!: Line[];
      @ValidateNested() @Transform(({ value }) => plainToInstance(Owned, value)) a!: Base;
      @ValidateNested() @Type((given) => (given?.object.b ? Owned : Base)) b!: Base;
    }
    const { take } = await serve(adapter, Order, PIPE);
    expect(json(await take({ lines: JSON.stringify([bob]), a: bob, b: bob }))).toEqual({
      lines: [ann],
      a: ann,
      b: ann,
    });
  });

  it('keeps a field that excludeExtraneousValues drops', async () => {
    const pipe = { ...PIPE, transformOptions: { excludeExtraneousValues: true } };
    expect(json(await (await serve(adapter, Line, pipe)).take(bob))).toEqual(ann);
  });

  it('is filled, with no pipe, in an instance that advice puts deep into it', async () => {
    @ControllerAdvice()
    class Build {
      afterBodyRead(body: any) {
        body.rows[1].line = plainToInstance(Line, body.rows[1].line);
        return body;
      }
    }
    const { take } = await serve(adapter, Line, undefined, { providers: [Build] });
    expect(json(await take({ rows: [{}, { line: bob }] }))).toEqual({
      ...ann,
      rows: [{}, { line: ann }],
    });
  });

  it('may share its parts many times over, and hold an array of holes', async () => {
    let shared: object = {};
    for (let level = 0; level < 6; level++) shared = Array(500).fill(shared);
    const holes = Object.assign([], { 4_000_000_000: Object.assign(new Line(), bob) });
    const { take } = await serve(adapter, Object, { transform: () => ({ shared, holes }) });
    expect((await take(bob)).holes[4_000_000_000].ownerId).toBe('ann');
  });

  it('is one DTO, and no dictionary, where it holds null under a key of the DTO', async () => {
    class Noted extends Line {
      @IsString() note!: string;
    }
    class Order {
      @IsObject() @Type(() => Noted) item: unknown;
    }
    const { take } = await serve(adapter, Order, PIPE);
    expect(json(await take({ item: { note: null } }))).toEqual({ item: { note: null, ...ann } });
  });

  it('has each entry of a dictionary filled, and no new key', async () => {
    class Order {
      @IsObject() @Type(() => Line) byName!: Record<string, Line>;
    }
    for (const pipe of [PIPE, undefined]) {
      const { take } = await serve(adapter, Order, pipe);
      expect(json(await take({ byName: { a: bob, b: {} } }))).toEqual({
        byName: { a: ann, b: ann },
      });
      expect(json(await take({ byName: {} }))).toEqual({ byName: {} });
      expect((await take({ byName: { a: bob, z: 1 } })).byName.a).toEqual(ann);
    }
  });

  it('follows the nearest rule through PartialType', async () => {
    class Middle extends Line {
      @InjectValue(() => 'middle') declare ownerId: string;
    }
    class Leaf extends Middle {}
    expect(json(await (await serve(adapter, PartialType(Leaf), PIPE)).take(bob))).toEqual({
      ownerId: 'middle',
    });
  });

  it('holds the very object that a transformer would copy or drop, from one call of the source', async () => {
    class Id {
      #secret = Symbol();
      is = (other: Id) => this.#secret === other.#secret;
    }
    const given: Id[] = [];
    class Open {
      @InjectValue(() => given[given.push(new Id()) - 1]) id: unknown;
    }
    @Exclude()
    class Closed extends Open {}
    for (const dto of [Open, Closed]) {
      given.length = 0;
      const { id } = await (await serve(adapter, dto, PIPE)).take({ id: 'bob' });
      expect(given.map((each) => each === id)).toEqual([true]);
    }
  });

  it('is filled after a Zod schema has stripped the field', async () => {
    const pipe = { transform: (value: unknown) => z.object({ n: z.number() }).parse(value) };
    expect(await (await serve(adapter, Line, pipe)).take({ n: 1, ...bob })).toEqual({
      n: 1,
      ...ann,
    });
  });

  it('may hold cycles and getters, and no object of another request', async () => {
    const shared = Object.assign(new Line(), bob);
    const built: any = {
      shared,
      get lazy() {
        throw new Error('was read');
      },
    };
    built.self = built;
    const { take } = await serve(adapter, Object, { transform: () => built });
    expect((await take(bob)).shared.ownerId).toBe('ann');
    expect([await take({}, { 'x-user': 'eve' }), shared.ownerId]).toEqual([
      expect.stringMatching(/^500/),
      'ann',
    ]);
  });

  it('may nest 64 levels through arrays', async () => {
    class Tree extends Line {
      @Type(() => Tree) kids?: object[];
    }
    const { take } = await serve(adapter, Tree);
    const nested = (depth: number) => `${'{"kids":['.repeat(depth)}{}${']}'.repeat(depth)}`;
    expect(await take(nested(64))).toMatchObject(ann);
    expect(await take(nested(65))).toMatch(/^400 .* 64 levels/);
  });

  it('gets text as its declared type, or the request a 400', async () => {
    const optional = { optional: true };
    class Typed {
      @InjectValue(fromHeader('admin'), optional) admin?: boolean;
      @InjectValue(fromHeader('at'), optional) at?: Date;
      @InjectValue(fromHeader('big'), optional) big?: bigint;
      @InjectValue(fromHeader('name'), optional) name?: string;
      @InjectValue(fromHeader('form', { decode: 'form' }), optional) form?: string;
    }
    const { take } = await serve(adapter, Typed, PIPE);
    const name = Buffer.from('Nicolà').toString('latin1');
    const headers = {
      admin: 'FALSE',
      at: '2024-02-29t10:00z',
      big: '9007199254740993',
      name,
      form: 'Ann+Lee%2B',
    };
    expect(await take(Buffer.from('{}'), headers)).toEqual({
      admin: false,
      at: new Date('2024-02-29T10:00Z'),
      big: 9007199254740993n,
      name: 'Nicolà',
      form: 'Ann Lee+',
    });
    for (const [header, text] of [
      ['admin', 'no'],
      ['at', '2023-02-29'],
      ['at', '2024-01-01T10:00'],
      ['big', '1.5'],
    ] as const)
      expect(await take({}, { [header]: text })).toMatch(
        new RegExp(`^400 .*the header "${header}"`),
      );
  });
});
