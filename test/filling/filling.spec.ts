import * as nest from '@nestjs/common';
import {
  Body,
  Controller,
  Injectable,
  ParseArrayPipe,
  Patch,
  Post,
  Query,
  ValidationPipe,
} from '@nestjs/common';
import { IntersectionType, PartialType, PickType } from '@nestjs/mapped-types';
import { Exclude, Expose, Transform, Type } from 'class-transformer';
import { IsInt, IsOptional, IsString, IsUUID, MaxLength, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import {
  BodyType,
  ControllerAdvice,
  fromAttribute,
  fromHeader,
  fromParam,
  fromProvider,
  fromRequestId,
  fromUser,
  fromUuid,
  InjectId,
  InjectValue,
  RequestContextHolder,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { type Adapter, type AppSpec, boot, onBothAdapters } from '../support/app.js';
import { failureOf } from '../support/signals.js';

const UUID = expect.stringMatching(/^[\da-f-]{36}$/);
const ADA = { 'x-user': 'ada' };
const STRICT = { whitelist: true, forbidNonWhitelisted: true, transform: true };

/** An app with a strict ValidationPipe, or none, in which the header `x-user` logs in. */
function app(
  adapter: Adapter,
  controller: unknown,
  spec: AppSpec & { validation?: object | null } = {},
) {
  const { validation = STRICT } = spec;
  return boot(adapter, {
    controllers: [controller],
    ...spec,
    setup(application) {
      if (adapter === 'express') application.useBodyParser('json', { strict: false });
      if (validation) application.useGlobalPipes(new ValidationPipe(validation));
      application.useGlobalGuards({
        canActivate(host: any) {
          const request = host.switchToHttp().getRequest();
          if (request.headers['x-user']) request.user = { id: request.headers['x-user'] };
          RequestContextHolder.current().setAttribute('region', 'eu');
          return true;
        },
      });
    },
  });
}

/** A controller that echoes a body of this type on POST and PATCH. */
function echoing(dto: any) {
  @Controller()
  class Echo {
    @Post(['', 'shops/:shop']) create(@Body() body: unknown) {
      return body;
    }
    @Patch() update(@Body() body: unknown) {
      return body;
    }
  }
  for (const method of ['create', 'update'])
    Reflect.defineMetadata('design:paramtypes', [dto], Echo.prototype, method);
  return Echo;
}

class Owned {
  @InjectValue(fromUser('id')) ownerId!: string;
}

class Order extends Owned {
  @InjectId({ from: fromUuid() }) @IsUUID() id!: string;
  @IsInt() quantity!: number;
}

class Audited {
  @InjectValue(fromHeader('X-User-Id')) userId!: number;
  @InjectValue(fromHeader('x-user-name', { decode: true }), { optional: true }) userName?: string;
}

class Comment extends Audited {
  @IsOptional() @IsString() text?: string;
}

onBothAdapters('filling', (adapter) => {
  it('fills only a blank id from the header with a bare @InjectId()', async () => {
    @Controller()
    class Items {
      @Post() create(@Body() @InjectId() body: object) {
        return body;
      }
    }
    const { post } = await app(adapter, Items);
    for (const id of [undefined, null, '', '  '])
      expect((await post('/', { id }, { id: 'h' })).body).toEqual({ id: 'h' });
    for (const id of ['mine', 0])
      expect((await post('/', { id }, { id: 'h' })).body).toEqual({ id });
    expect((await post('/', { id: '' })).body).toEqual({ id: '' });
  });

  it("replaces the client's value, and fails with 401 where there is no user", async () => {
    const { post } = await app(adapter, echoing(Order));
    const sent = { id: 'mine', ownerId: 'eve', quantity: 1 };
    expect((await post('/', sent, ADA)).body).toEqual({ id: UUID, ownerId: 'ada', quantity: 1 });
    expect((await post('/', sent)).body).toMatchObject({
      statusCode: 401,
      message: 'The field "ownerId" needs a signed-in user with "id".',
    });
  });

  it('fills a number and percent-encoded text into every subclass, and removes an optional field', async () => {
    const { post } = await app(adapter, echoing(Comment));
    expect(
      (
        await post(
          '/',
          { text: 'a' },
          { 'x-user-id': '42', 'x-user-name': encodeURIComponent('张三 é') },
        )
      ).body,
    ).toEqual({ text: 'a', userId: 42, userName: '张三 é' });
    expect((await post('/', { userName: 'forged' }, { 'x-user-id': '42' })).body).toEqual({
      userId: 42,
    });
    expect((await post('/', { userId: 1 })).body).toMatchObject({
      statusCode: 400,
      message: 'The field "userId" needs the header "x-user-id".',
    });
    expect((await post('/', {}, { 'x-user-id': '1', 'x-user-name': '%E5%' })).body.message).toMatch(
      /"x-user-name" is not valid percent-encoded/,
    );
  });

  it('converts only text that is exactly one number', async () => {
    const { post } = await app(adapter, echoing(Comment));
    const read = async (text: string) => (await post('/', {}, { 'x-user-id': text })).body;
    for (const [text, userId] of [
      ['0', 0],
      ['-7', -7],
      ['007', 7],
      ['100', 100],
      ['1.50', 1.5],
      ['0.00000012', 1.2e-7],
      ['9007199254740991', 2 ** 53 - 1],
    ] as const) {
      expect(await read(text)).toEqual({ userId });
    }
    for (const text of [
      'abc',
      '12abc',
      '1e3',
      '0x10',
      '1,5',
      '1 2',
      'NaN',
      'Infinity',
      '9007199254740993',
      '0.10000000000000000001',
    ]) {
      expect((await read(text)).message).toMatch(
        /^The field "userId" needs the header "x-user-id", which must be an exact decimal number/,
      );
    }
  });

  it('takes a header that is repeated alike, and refuses one that is repeated differently', async () => {
    const { post } = await app(adapter, echoing(Comment));
    expect((await post('/', {}, { 'x-user-id': ['1', '1'] })).body).toEqual({ userId: 1 });
    expect((await post('/', {}, { 'x-user-id': ['1', '2'] })).body).toMatchObject({
      statusCode: 400,
      message: expect.stringContaining('repeated'),
    });
  });

  it('takes values from every source', async () => {
    @Injectable()
    class Sequence {
      async next() {
        return 17;
      }
    }
    class Everything {
      @InjectValue(fromParam('shop')) shop!: number;
      @InjectValue(fromAttribute('region')) region!: string;
      @InjectValue(fromProvider(Sequence, (sequence) => sequence.next())) serial!: number;
      @InjectValue(async ({ request }) => request.method) method!: string;
      @InjectId({ from: fromRequestId() }) key!: string;
    }
    const { post } = await app(adapter, echoing(Everything), {
      providers: [Sequence],
      options: { requestId: { header: 'x-id' } },
    });
    const { body, headers } = await post('/shops/3', {});
    expect(body).toEqual({
      shop: 3,
      region: 'eu',
      serial: 17,
      method: 'POST',
      key: headers['x-id'],
    });
    expect((await failureOf(() => app(adapter, echoing(Everything)))).message).toMatch(
      /^fromProvider\(\) for "serial" in Echo.create\(\) needs Sequence/,
    );
  });

  it("makes one UUID the row's key, the id in the log and a response header", async () => {
    class Row {
      @InjectId({ from: fromRequestId() }) id!: string;
    }
    @Controller()
    class Rows {
      @Post() create(@Body() row: Row) {
        new nest.Logger().warn(RequestContextHolder.current().id);
        return row;
      }
    }
    const { post, logs } = await app(adapter, Rows, {
      options: { requestId: { header: 'x-request-id' } },
    });
    const { body, headers } = await post('/', {}, { 'x-request-id': 'mine' });
    expect([body.id, headers['x-request-id'], logs]).toEqual([UUID, body.id, [`warn: ${body.id}`]]);
  });

  it('follows PartialType and its kin, and removes a POST-only field on PATCH', async () => {
    const { send } = await app(
      adapter,
      echoing(PartialType(IntersectionType(Order, PickType(Comment, ['userId'])))),
    );
    const answer = await send(
      'PATCH',
      '/',
      { id: 'mine', ownerId: 'eve' },
      { ...ADA, 'x-user-id': '5' },
    );
    expect(answer.body).toEqual({ ownerId: 'ada', userId: 5 });
  });

  it("neither hides nor is hidden by a subclass's validators", async () => {
    class Revalidated extends Owned {
      @MaxLength(3) declare ownerId: string;
    }
    class Short {
      @MaxLength(3) ownerId!: string;
    }
    class Filled extends Short {
      @InjectValue(fromUser('id')) declare ownerId: string;
    }
    for (const dto of [Revalidated, PartialType(Revalidated), Filled]) {
      const { post } = await app(adapter, echoing(dto));
      expect((await post('/', { ownerId: 'eve' }, ADA)).body).toEqual({ ownerId: 'ada' });
      expect((await post('/', {}, { 'x-user': 'too long' })).status).toBe(400);
    }
  });

  it('fills nested DTOs, in arrays, maps and unions, each with its own UUID', async () => {
    class Plain {
      @IsString() kind!: string;
    }
    class Special extends Owned {
      @IsString() kind!: string;
    }
    const discriminator = { property: 'kind', subTypes: [{ name: 'special', value: Special }] };
    class Batch {
      @ValidateNested() @Type(() => Order) orders!: Order[];
      @IsOptional() untyped?: Owned;
      @Type(() => Owned) byName?: Map<string, Owned>;
      @Type(() => Plain, { discriminator }) tagged?: Plain;
      @Type((options) => (options?.object.pick ? Owned : Plain)) chosen?: object;
    }
    const { post } = await app(adapter, echoing(Batch), { validation: null });
    const forged = { ownerId: 'eve' };
    const sent = {
      orders: [forged, [forged]],
      untyped: forged,
      byName: { a: forged },
      tagged: { kind: 'special', ...forged },
      pick: 1,
      chosen: forged,
    };
    const { body, text } = await post('/', sent, ADA);

    expect(text.match(/"ownerId":"\w+"/g)).toEqual(Array(6).fill('"ownerId":"ada"'));
    expect(body.orders[0].id).not.toBe(body.orders[1][0].id);
    expect((await post('/', { orders: null }, ADA)).body).toEqual({ orders: null });
  });

  it('chooses a nested class by the filled fields, as the pipe will', async () => {
    class Open {
      @InjectValue(() => 'owned') kind!: string;
    }
    const discriminator = {
      property: 'kind',
      subTypes: [
        { name: 'open', value: Open },
        { name: 'owned', value: Owned },
      ],
    };
    class Outer {
      @InjectValue(() => 'member') role!: string;
      @Type((options) => (options?.object.role === 'admin' ? Object : Owned)) byRole?: object;
      @Type(() => Open, { discriminator }) byTag?: object;
    }
    const { post } = await app(adapter, echoing(Outer), { validation: null });
    const sent = {
      role: 'admin',
      byRole: { ownerId: 'eve' },
      byTag: { kind: 'open', ownerId: 'eve' },
    };
    expect((await post('/', sent, ADA)).body).toEqual({
      role: 'member',
      byRole: { ownerId: 'ada' },
      byTag: { kind: 'owned', ownerId: 'ada' },
    });
  });

  it("goes by an override's own DTO, and not by its parent's @BodyType()", async () => {
    class Base {
      create(@Body() @BodyType(Comment) body: unknown) {
        return body;
      }
    }
    @Controller()
    class Derived extends Base {
      @Post() override create(@Body() body: Owned) {
        return body;
      }
    }
    expect((await (await app(adapter, Derived)).post('/', { ownerId: 'eve' }, ADA)).body).toEqual({
      ownerId: 'ada',
    });
  });

  it('keeps a class-level @Exclude() in force beside a rule on the parameter', async () => {
    @Exclude()
    class Strict {
      @Expose() @IsString() title!: string;
    }
    @Controller()
    class Posts {
      @Post() create(@Body() @InjectId({ from: fromUuid() }) post: Strict) {
        return post;
      }
    }
    const { post } = await app(adapter, Posts, { validation: { transform: true } });
    expect((await post('/', { title: 't', isAdmin: true })).body).toEqual({ title: 't', id: UUID });
  });

  it('asks a function for each object, and fills a keyed parameter of a union type as the field', async () => {
    let serial = 0;
    @Controller()
    class Lists {
      @Post('list') list(
        @Body() @BodyType(Object) @InjectId({ from: () => ++serial }) items: object[],
      ) {
        return items;
      }
      @Post('key') key(
        @Body('by') @InjectValue(fromUser('id'), { field: 'by' }) by: string | null,
      ) {
        return { by };
      }
    }
    const { post, logs } = await app(adapter, Lists);
    expect((await post('/list', [{}, {}])).body).toEqual([{ id: 1 }, { id: 2 }]);
    expect([(await post('/key', { by: { a: 1 } }, ADA)).body, logs]).toEqual([{ by: 'ada' }, []]);
  });

  it('fills nested text that a @Transform() parses, and refuses it if none does', async () => {
    class Wrapper {
      @Transform(({ value }) => JSON.parse(value)) @Type(() => Owned) inner!: Owned;
    }
    const parsing = await app(adapter, echoing(Wrapper), { validation: { transform: true } });
    expect((await parsing.post('/', { inner: '{"ownerId":"eve"}' }, ADA)).body).toEqual({
      inner: { ownerId: 'ada' },
    });
    const { post } = await app(adapter, echoing(Wrapper), { validation: null });
    expect((await post('/', { inner: '{"ownerId":"eve"}' }, ADA)).body.message).toBe(
      'The field "inner" must be an object, but is a string.',
    );
  });

  it('covers both names of an @Expose({ name }) field', async () => {
    class Renamed {
      @Expose({ name: 'owner_id' }) @InjectValue(fromUser('id')) ownerId!: string;
    }
    const { post } = await app(adapter, echoing(Renamed));
    expect((await post('/', { owner_id: 'eve', ownerId: 'eve' }, ADA)).body).toEqual({
      ownerId: 'ada',
    });
  });

  it('fills beside @Body() under a whitelist, without opening the field on other routes', async () => {
    class Title {
      @IsString() title!: string;
    }
    @Controller()
    class Posts {
      @Post('filled') filled(
        @Body()
        @InjectId({ from: fromUuid() })
        @InjectValue(fromUser('id'), { field: 'by' })
        post: Title,
      ) {
        return { post, isTitle: post instanceof Title };
      }
      @Post('other') other(@Body() post: Title) {
        return post;
      }
    }
    const { post } = await app(adapter, Posts);
    expect((await post('/filled', { title: 't', by: 'eve' }, ADA)).body).toEqual({
      post: { title: 't', id: UUID, by: 'ada' },
      isTitle: true,
    });
    expect((await post('/filled', { title: 1 }, ADA)).status).toBe(400);
    expect((await post('/other', { title: 't', id: 'mine' })).status).toBe(400);
  });

  it('fills a body that has a Zod schema', async ({ skip }) => {
    const SchemaPipe = (nest as any).StandardSchemaValidationPipe ?? skip('Nest 11 has no schemas');
    const schema = z.strictObject({ id: z.uuid(), quantity: z.number() });
    @Controller()
    class Schemas {
      @Post() create(
        @Body({ schema, pipes: [new SchemaPipe()] } as any)
        @InjectId({ from: fromUuid() })
        body: z.infer<typeof schema>,
      ) {
        return body;
      }
    }
    const { post, logs } = await app(adapter, Schemas, { validation: null });
    expect((await post('/', { id: 'mine', quantity: 1 })).body).toEqual({ id: UUID, quantity: 1 });
    expect([
      (await post('/', { quantity: 'one' })).status,
      (await post('/', [{}])).status,
      logs,
    ]).toEqual([400, 400, []]);
  });

  it('sees erased types through @BodyType() and ParseArrayPipe, and warns once of the rest', async () => {
    @Controller()
    class Erased {
      @Post('array') array(@Body() @BodyType(Owned) body: Owned[]) {
        return body;
      }
      @Post('partial') partial(@Body() @BodyType(Owned) body: Partial<Owned>) {
        return body;
      }
      @Post('pipe') pipe(@Body(new ParseArrayPipe({ items: Owned })) body: Owned[]) {
        return body;
      }
      @Post('a') a(@Body() _body: Owned[]) {}
      @Post('b') b(@Body() @InjectId() _body: Partial<Owned>) {}
    }
    const { post, logs } = await app(adapter, Erased);
    const [forged, filled] = [{ ownerId: 'eve' }, { ownerId: 'ada' }];

    expect((await post('/array', [forged, {}], ADA)).body).toEqual([filled, filled]);
    expect((await post('/partial', forged, ADA)).body).toEqual(filled);
    expect((await post('/pipe', [forged], ADA)).body).toEqual([filled]);
    expect((await post('/array', forged, ADA)).body.message).toBe(
      'The request body must be an array, but is an object.',
    );
    expect((await post('/pipe', [JSON.stringify(forged)], ADA)).status).toBe(400);
    expect(logs).toEqual([
      expect.stringMatching(
        /^warn: .*applied: parameter 0 of Erased.a\(\), parameter 0 of Erased.b\(\)\. .*@BodyType/,
      ),
    ]);
  });

  it("fills @Body('key') parameters, and several on one handler", async () => {
    @Controller()
    class Parts {
      @Post() create(
        @Body('part') part: Owned,
        @Body('id') @InjectId() id: number,
        @Body() whole: Audited,
      ) {
        return { part, id, whole };
      }
    }
    const { post } = await app(adapter, Parts, { validation: null });
    const headers = { ...ADA, id: '9', 'x-user-id': '1' };
    const part = { ownerId: 'ada' };
    expect((await post('/', { part: { ownerId: 'eve' } }, headers)).body).toEqual({
      part,
      id: 9,
      whole: { part, id: 9, userId: 1 },
    });
    expect((await post('/', {}, headers)).body).toEqual({ id: 9, whole: { id: 9, userId: 1 } });
    expect((await post('/', [], headers)).status).toBe(400);
  });

  it.each([
    [undefined, 'missing'],
    ['null', 'null'],
    ['"text"', 'a string'],
    ['[{}]', 'an array'],
    ['7', 'a number'],
  ])('answers 400 to the body %s, and names the cause', async (sent, what) => {
    const { post } = await app(adapter, echoing(Order));
    expect((await post('/', sent, ADA)).body).toMatchObject({
      statusCode: 400,
      message: `The request body must be an object, but is ${what}.`,
    });
  });

  it('answers 415 to a body that no parser reads, and fills a form', async () => {
    const { post } = await app(adapter, echoing(Owned));
    expect((await post('/', '<a/>', { ...ADA, 'content-type': 'application/xml' })).status).toBe(
      415,
    );
    expect(
      (
        await post('/', 'ownerId=eve&ownerId=bob', {
          ...ADA,
          'content-type': 'application/x-www-form-urlencoded',
        })
      ).body,
    ).toEqual({ ownerId: 'ada' });
  });

  it('fills after advice, and never writes into an object that advice returned', async () => {
    const constant = Object.freeze({ ownerId: 'from advice' });
    @ControllerAdvice()
    class Default {
      handleEmptyBody() {
        return constant;
      }
    }
    const { post } = await app(adapter, echoing(Owned), { providers: [Default] });
    expect((await post('/', undefined, ADA)).body).toEqual({ ownerId: 'ada' });
  });

  it('lets no value in through __proto__ or constructor', async () => {
    @Controller()
    class Merging {
      @Post() create(@Body() body: Audited) {
        return { name: Object.assign({}, body).userName ?? 'none', polluted: 'userName' in {} };
      }
    }
    const adapterOptions = { onProtoPoisoning: 'ignore', onConstructorPoisoning: 'ignore' };
    const { post } = await app(adapter, Merging, { validation: null, adapterOptions });
    const poisoned =
      '{"__proto__":{"userName":"eve"},"constructor":{"prototype":{"userName":"eve"}}}';
    expect((await post('/', poisoned, { 'x-user-id': '1' })).body).toEqual({
      name: 'none',
      polluted: false,
    });
  });

  it('refuses nesting past 64 levels', async () => {
    class Tree extends Owned {
      @Type(() => Tree) child?: object;
    }
    const { post } = await app(adapter, echoing(Tree), { validation: null });
    const nested = (depth: number) => `${'{"child":'.repeat(depth)}{}${'}'.repeat(depth)}`;
    expect((await post('/', nested(64), ADA)).status).toBe(201);
    for (const text of [
      nested(65),
      nested(9000),
      `{"child":${'['.repeat(20_000)}${']'.repeat(20_000)}}`,
    ]) {
      expect((await post('/', text, ADA)).body.message).toBe(
        'The request body is nested more than 64 levels deep.',
      );
    }
  });

  it("never lets a client's value survive an overwrite rule", async () => {
    class Tree {
      @Expose({ name: 'owner_id' })
      @InjectValue(fromUser('id'), { optional: true })
      ownerId?: unknown;
      @Type(() => Tree) children?: object[];
    }
    const { post } = await app(adapter, echoing(Tree), { validation: null });
    const forged = fc.oneof(
      fc.constant('FORGED'),
      fc.jsonValue({ maxDepth: 1 }).map((other) => ['FORGED', other]),
    );
    const { tree } = fc.letrec((tie) => ({
      tree: fc.record(
        {
          ownerId: forged,
          owner_id: forged,
          other: fc.integer(),
          children: fc.oneof(
            { maxDepth: 4 },
            fc.constant(null),
            tie('tree'),
            fc.array(tie('tree'), { maxLength: 3 }),
          ),
        },
        { requiredKeys: [] },
      ),
    }));
    const property = fc.asyncProperty(tree, fc.boolean(), async (body, signedIn) => {
      const { status, text } = await post('/', body, signedIn ? ADA : {});
      expect([status, text.includes('FORGED'), text.includes('"ada"')]).toEqual([
        201,
        false,
        signedIn,
      ]);
    });
    await fc.assert(property, { seed: 3, numRuns: 200 });
  });

  it('fails at boot where it sees a rule and cannot fill', async () => {
    @Controller()
    class InQuery {
      @Post() find(@Query() _query: Owned) {}
    }
    @Controller()
    class Stripped {
      @Post() create(
        @Body(new ParseArrayPipe({ items: Owned, whitelist: true })) @InjectId() _body: Owned[],
      ) {}
    }
    expect((await failureOf(() => app(adapter, Stripped))).message).toMatch(
      /^Stripped.create\(\) fills "id", which the whitelist/,
    );
    @Controller()
    class NoBody {
      @Post() create(@InjectId() _body: object) {}
    }
    expect((await failureOf(() => app(adapter, InQuery))).message).toMatch(
      /^Parameter 0 of InQuery.find\(\) is a Owned, whose "ownerId".*\n.*OmitType/,
    );
    expect((await failureOf(() => app(adapter, NoBody))).message).toMatch(
      /^Parameter 0 of NoBody.create\(\) has @InjectId\(\).* without @Body\(\)/,
    );
  });
});

it('refuses a rule that is declared wrongly', () => {
  class Target {
    method() {}
  }
  expect(() => InjectValue(fromUuid())(Target.prototype, 'method', 0)).toThrow(
    /Target.method: name the field/,
  );
  expect(() => InjectId({ field: '__proto__' })(Target.prototype, 'method', 0)).toThrow(
    /"__proto__" cannot be filled/,
  );
  expect(() => InjectId({ from: fromUuid })).toThrow(/Write fromUuid\(\)/);
  expect(() => InjectValue(fromRequestId)).toThrow(/Write fromRequestId\(\)/);
  expect(() => InjectId({ on: ['PSOT'] })).toThrow(
    /"on" must be an array in which each item is an HTTP method/,
  );
});
