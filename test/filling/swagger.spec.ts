import { Body, Controller, Get, Post, Query, type Type, ValidationPipe } from '@nestjs/common';
import {
  ApiProperty,
  ApiSchema,
  DocumentBuilder,
  IntersectionType,
  OmitType,
  PartialType,
  PickType,
  SwaggerModule,
} from '@nestjs/swagger';
import { IsInt, IsString } from 'class-validator';
import {
  createArgumentDecorator,
  CurrentUser,
  fromHeader,
  fromUser,
  fromUuid,
  InjectId,
  InjectValue,
  RequestAttribute,
  RequestScope,
  Resolve,
  SessionAttribute,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { type Adapter, type AppSpec, boot, onBothAdapters } from '../support/app.js';

/** Boots an app and fetches the OpenAPI document that it serves. */
async function documented(adapter: Adapter, spec: AppSpec) {
  const server = await boot(adapter, {
    ...spec,
    setup(app) {
      app.useGlobalPipes(new ValidationPipe({ whitelist: true, transform: true }));
      const document = SwaggerModule.createDocument(app, new DocumentBuilder().build());
      SwaggerModule.setup('docs', app, document, { swaggerUiEnabled: false });
    },
  });
  const { paths, components } = (await server.get('/docs-json')).body;
  const bodyAt = (path: string) => {
    const { $ref } = paths[path].post.requestBody.content['application/json'].schema;
    return components.schemas[$ref.split('/').at(-1)];
  };
  return { ...server, paths, schemas: components.schemas, bodyAt };
}

/** Gives a parameter a type that is known only at run time. It goes last, so that it runs first. */
const Typed =
  (type: Type): ParameterDecorator =>
  (target, key) =>
    Reflect.defineMetadata('design:paramtypes', [type], target, key!);

/** Serves `POST /`, which answers with its body of that type. */
async function echoing(adapter: Adapter, dto: Type) {
  @Controller()
  class Echo {
    @Post() echo(@Body() @Typed(dto) body: unknown) {
      return body;
    }
  }
  const server = await documented(adapter, { controllers: [Echo] });
  return { ...server, schema: server.bodyAt('/') };
}

/** The fields that a client is offered. */
const writable = (schema: any) =>
  Object.keys(schema.properties)
    .filter((name) => !schema.properties[name].readOnly)
    .sort();

const fromOwnerHeader = fromHeader('x-owner');

function orderDto() {
  class Order {
    @ApiProperty() @InjectValue(fromOwnerHeader) ownerId!: string;
    @ApiProperty() @IsString() product!: string;
    @ApiProperty() @IsInt() quantity!: number;
  }
  return Order;
}

/** What the Nest CLI plugin emits for an order, in place of `@ApiProperty()`. */
function pluginOrderDto() {
  class Order {
    @InjectValue(fromOwnerHeader) ownerId!: string;
    @IsString() product!: string;
    @IsInt() quantity!: number;

    static _OPENAPI_METADATA_FACTORY() {
      return {
        ownerId: { required: true, type: () => String },
        product: { required: true, type: () => String },
        quantity: { required: true, type: () => Number },
      };
    }
  }
  return Order;
}

onBothAdapters('a filled field in Swagger', (adapter) => {
  it('is read-only and not required, in either decorator order', async () => {
    class Order {
      @ApiProperty({ format: 'uuid' }) @InjectId({ from: fromUuid() }) id!: string;
      @InjectValue(fromUser('id')) @ApiProperty({ description: 'The buyer' }) ownerId!: number;
      @ApiProperty() quantity!: number;
    }
    const { schema } = await echoing(adapter, Order);

    expect(schema.properties).toEqual({
      id: { type: 'string', format: 'uuid', readOnly: true },
      ownerId: { type: 'number', description: 'The buyer', readOnly: true },
      quantity: { type: 'number' },
    });
    expect(schema.required).toEqual(['quantity']);
  });

  it('stays writable, and becomes optional, if only a blank is filled', async () => {
    class Order {
      @ApiProperty() @InjectId() id!: string;
      @InjectValue(fromHeader('x-note'), { mode: 'ifBlank' }) @ApiProperty() note!: string;
      @ApiProperty() quantity!: number;
    }
    const { schema } = await echoing(adapter, Order);

    expect(writable(schema)).toEqual(['id', 'note', 'quantity']);
    expect(schema.required).toEqual(['quantity']);
  });

  it('stays undocumented if nothing else documents it', async () => {
    class Order {
      @InjectValue(fromOwnerHeader) ownerId!: string;
      @ApiProperty() quantity!: number;
    }
    const { schema } = await echoing(adapter, Order);

    expect(Object.keys(schema.properties)).toEqual(['quantity']);
  });

  it('is read-only in a subclass that fills it, and writable in the parent', async () => {
    class Draft {
      @ApiProperty({ description: 'The buyer' }) ownerId!: string;
    }
    class Order extends Draft {
      @InjectValue(fromOwnerHeader) override ownerId: string = '';
    }

    expect((await echoing(adapter, Order)).schema.properties).toEqual({
      ownerId: { type: 'string', description: 'The buyer', readOnly: true },
    });
    expect((await echoing(adapter, Draft)).schema).toMatchObject({ required: ['ownerId'] });
  });

  it('is writable again in a subclass that only fills a blank', async () => {
    class Import extends orderDto() {
      @InjectValue(fromOwnerHeader, { mode: 'ifBlank' }) override ownerId: string = '';
    }
    const { schema, post } = await echoing(adapter, Import);
    const sent = { ownerId: 'chosen', product: 'tea', quantity: 1 };

    expect((await post('/', sent, { 'x-owner': 'ada' })).body).toEqual(sent);
    expect(writable(schema)).toEqual(['ownerId', 'product', 'quantity']);
  });

  class Note {
    @ApiProperty() @IsString() note!: string;
  }
  type Order = ReturnType<typeof orderDto>;
  const derivations: [string, (order: Order) => Type, string[]][] = [
    ['a subclass', (order) => order, ['product', 'quantity']],
    ['PartialType', (order) => PartialType(order), ['product', 'quantity']],
    ['OmitType', (order) => OmitType(order, ['product']), ['quantity']],
    ['PickType', (order) => PickType(order, ['ownerId', 'product']), ['product']],
    ['IntersectionType', (order) => IntersectionType(order, Note), ['note', 'product', 'quantity']],
  ];

  for (const [describer, makeOrder] of [
    ['@ApiProperty()', orderDto],
    ['the CLI plugin', pluginOrderDto],
  ] as const) {
    it.each(derivations)(
      `is read-only and still filled in %s, described by ${describer}`,
      async (_name, derive, offered) => {
        class Derived extends derive(makeOrder()) {}
        const { schema, post } = await echoing(adapter, Derived);
        const sent = { ownerId: 'forged', product: 'tea', quantity: 1, note: 'soon' };

        expect(schema.properties.ownerId).toEqual({ type: 'string', readOnly: true });
        expect(schema.required ?? []).not.toContain('ownerId');
        expect(writable(schema)).toEqual(offered);
        expect((await post('/', sent, { 'x-owner': 'ada' })).body.ownerId).toBe('ada');
      },
    );
  }

  it('is neither documented nor filled once OmitType drops it', async () => {
    class Anonymous extends OmitType(orderDto(), ['ownerId']) {}
    const { schema, post } = await echoing(adapter, Anonymous);
    const answer = await post('/', { ownerId: 'forged', product: 'tea', quantity: 1 });

    expect(Object.keys(schema.properties)).toEqual(['product', 'quantity']);
    expect(answer.body).toEqual({ product: 'tea', quantity: 1 });
  });

  it('keeps the type that the CLI plugin found, where reflection cannot see it', async () => {
    class Order {
      @InjectValue(fromUser('roles')) roles!: number[];
      @InjectValue(fromUser('team')) team!: string | null;
      @ApiProperty({ description: 'Tags' }) @InjectValue(fromUser('tags')) tags!: number[];
      @InjectId() id!: string | null;

      static _OPENAPI_METADATA_FACTORY() {
        return {
          roles: { required: true, type: () => [Number] },
          team: { required: true, type: () => String, nullable: true },
          tags: { required: true, type: () => [Number] },
          id: { required: true, type: () => String, nullable: true },
        };
      }
    }
    const { schema } = await echoing(adapter, Order);

    expect(schema.properties).toEqual({
      roles: { type: 'array', items: { type: 'number' }, readOnly: true },
      team: { type: 'string', nullable: true, readOnly: true },
      tags: { type: 'array', items: { type: 'number' }, description: 'Tags', readOnly: true },
      id: { type: 'string', nullable: true },
    });
    expect(schema.required).toBeUndefined();
  });
});

onBothAdapters('@InjectId() beside @Body() in Swagger', (adapter) => {
  const shape = { type: 'object', properties: { name: { type: 'string' } }, required: ['name'] };

  class Product {
    @ApiProperty() @IsString() name!: string;
  }
  @ApiSchema({ name: 'Article', description: 'For sale' })
  class RenamedProduct extends Product {}
  class PluginProduct {
    @IsString() name!: string;

    static _OPENAPI_METADATA_FACTORY() {
      return { name: { required: true, type: () => String } };
    }
  }

  it.each([
    ['@ApiProperty()', Product, { Product: shape }],
    ['@ApiSchema()', RenamedProduct, { Article: { ...shape, description: 'For sale' } }],
    ['the CLI plugin', PluginProduct, { PluginProduct: shape }],
  ])('shares the one schema that %s describes with other routes', async (_by, dto, only) => {
    @Controller()
    class Products {
      @Post('filled') filled(@Body() @InjectId({ from: () => 'p1' }) @Typed(dto) product: unknown) {
        return product;
      }
      @Post('plain') plain(@Body() @Typed(dto) product: unknown) {
        return product;
      }
    }
    const { schemas, paths, post, logs } = await documented(adapter, { controllers: [Products] });

    expect(schemas).toEqual(only);
    expect(paths['/filled'].post.requestBody).toEqual(paths['/plain'].post.requestBody);
    expect((await post('/filled', { name: 'tea' })).body).toEqual({ id: 'p1', name: 'tea' });
    expect(logs).toEqual([]);
  });
});

onBothAdapters('resolver parameters in Swagger', (adapter) => {
  it('are not inputs, and leave the real inputs as they are', async () => {
    class User {
      @ApiProperty() name!: string;
    }
    @RequestScope()
    class Visit {
      @ApiProperty() page!: string;
    }
    class LocaleResolver {
      resolveArgument = () => 'en';
    }
    const Locale = createArgumentDecorator<string>(LocaleResolver);

    @Controller()
    class Search {
      @Get() find(
        @CurrentUser() _user: User,
        @CurrentUser('name') _name: string,
        @Query('text') _text: string,
        @RequestAttribute('trace') _trace: string,
        @SessionAttribute('theme') _theme: string,
        @Locale('short') _locale: string,
        @Resolve() _visit: Visit,
      ) {}
    }
    const { paths, schemas } = await documented(adapter, {
      controllers: [Search],
      providers: [Visit, LocaleResolver],
    });

    expect(paths['/'].get.parameters).toMatchObject([{ name: 'text', in: 'query' }]);
    expect(paths['/'].get.requestBody).toBeUndefined();
    expect(schemas).toEqual({});
  });
});
