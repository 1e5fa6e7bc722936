import {
  Body,
  Controller,
  Get,
  Injectable,
  ParseIntPipe,
  Post,
  UseGuards,
  ValidationPipe,
} from '@nestjs/common';
import { IsInt, IsString, Min, Validate, ValidatorConstraint } from 'class-validator';
import {
  ArgumentResolver,
  type BindingResult,
  createArgumentDecorator,
  createAttributeKey,
  CurrentUser,
  RequestAttribute,
  RequestContextHolder,
  RequestScope,
  Resolve,
} from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { failureOf, turns } from '../support/signals.js';

class User {
  @IsString() name!: string;
  profile = { age: '36' };
}

const ADA = { 'x-user': 'ada' };

@Injectable()
class Users {
  lookups = 0;
  async resolveUser({ request }: any) {
    this.lookups++;
    await turns(1);
    const name = request.headers['x-user'];
    return name ? Object.assign(new User(), { name }) : null;
  }
}

const withUsers = { options: { currentUser: Users }, providers: [Users] };

class Search {
  @IsString() shop!: string;
  @IsInt() @Min(1) page!: number;
}

@ArgumentResolver()
class SearchResolver {
  supportsParameter({ type }: any) {
    return type === Search;
  }
  resolveArgument(_parameter: unknown, { request }: any) {
    return { shop: request.params.shop, page: Number(request.query.page) };
  }
}

onBothAdapters('argument resolvers', (adapter) => {
  it('loads the current user from a repository once a request, guards included', async () => {
    const guard = {
      async canActivate() {
        const context = RequestContextHolder.current();
        const before = context.user;
        const users = await Promise.all([context.resolveUser(), context.resolveUser()]);
        return before === undefined && users[0] === users[1] && context.user === users[0];
      },
    };
    @Controller()
    class Me {
      @Get() @UseGuards(guard) me(
        @CurrentUser() user: User,
        @CurrentUser('profile.age', ParseIntPipe) age: number,
        @CurrentUser('no.such') none: unknown,
      ) {
        return { name: user.name, age, none };
      }
      @Get('public') open() {}
    }
    const { app, get } = await boot(adapter, { controllers: [Me], ...withUsers });

    expect((await get('/', ADA)).body).toEqual({ name: 'ada', age: 36 });
    expect((await get('/', { 'x-user': 'bob' })).body.name).toBe('bob');
    await get('/public', ADA);
    expect(app.get(Users).lookups).toBe(2);
  });

  it('gives no user, rather than hang, to code that the resolver itself calls', async () => {
    const resolver = {
      resolveUser: async (context: any) => (
        await turns(1),
        { seen: (await context.resolveUser()) ?? 'nobody yet' }
      ),
    };
    @Controller()
    class Me {
      @Get() me(@CurrentUser('seen') seen: string) {
        return seen;
      }
    }
    const { get } = await boot(adapter, {
      options: { currentUser: 'USERS' },
      controllers: [Me],
      providers: [{ provide: 'USERS', useValue: resolver }],
    });
    expect((await get('/')).text).toBe('nobody yet');
  });

  it('answers 401 with no user, ahead of validation, unless the user is optional', async () => {
    @Controller()
    class Me {
      @Post() create(@Body() _search: Search, @CurrentUser() _user: User) {}
      @Get() show(
        @CurrentUser({ optional: true }) user?: User,
        @CurrentUser('name', { optional: true }) name?: string,
      ) {
        return { user, name };
      }
    }
    const { get, post } = await boot(adapter, {
      controllers: [Me],
      ...withUsers,
      setup: (app) => app.useGlobalPipes(new ValidationPipe()),
    });
    expect([(await post('/', {})).status, (await post('/', {}, ADA)).status]).toEqual([401, 400]);
    expect((await get('/')).body).toEqual({});
  });

  it.each([true, false])(
    'shows pipes the user, with validateCustomDecorators %s',
    async (validateCustomDecorators) => {
      const seen: unknown[] = [];
      @Controller()
      class Me {
        @Get() me(@CurrentUser() user: User) {
          return user.name;
        }
      }
      const spy = { transform: (value: unknown) => seen.push(value) && value };
      const { get } = await boot(adapter, {
        controllers: [Me],
        ...withUsers,
        setup: (app) =>
          app.useGlobalPipes(
            spy,
            new ValidationPipe({ validateCustomDecorators, transform: true }),
          ),
      });
      expect((await get('/', ADA)).text).toBe('ada');
      expect(seen).toEqual([expect.any(User)]);
    },
  );

  it('lets a class-validator constraint read the current user', async () => {
    @ValidatorConstraint({ async: true })
    class IsNotMe {
      async validate(name: string) {
        return name !== (await RequestContextHolder.current().resolveUser<User>())?.name;
      }
    }
    class Follow {
      @Validate(IsNotMe) name!: string;
    }
    @Controller()
    class Follows {
      @Post() follow(@Body(ValidationPipe) _follow: Follow) {}
    }
    const { post } = await boot(adapter, { controllers: [Follows], ...withUsers });
    expect([
      (await post('/', { name: 'bob' }, ADA)).status,
      (await post('/', { name: 'ada' }, ADA)).status,
    ]).toEqual([201, 400]);
  });

  it('backs a decorator with a provider, which gets its data, and pipes its result', async () => {
    @Injectable()
    class Rates {
      constructor(private readonly users: Users) {}
      async resolveArgument({ methodName }: any, _context: unknown, currency = 'EUR') {
        return `${currency} for ${methodName} after ${this.users.lookups}`;
      }
    }
    const Rate = createArgumentDecorator<string>(Rates);
    const shout = { transform: (text: string) => text.toUpperCase() };
    @Controller()
    class Prices {
      @Get() show(@Rate('usd') a: string, @Rate(shout) b: string, @Rate('chf', shout) c: string) {
        return [a, b, c];
      }
    }
    const { get } = await boot(adapter, { controllers: [Prices], providers: [Users, Rates] });
    expect((await get('/')).body).toEqual([
      'usd for show after 0',
      'EUR FOR SHOW AFTER 0',
      'CHF FOR SHOW AFTER 0',
    ]);
    expect((await failureOf(() => boot(adapter, { controllers: [Prices] }))).message).toMatch(
      /^Parameter 0 of Prices.show\(\) needs Rates, which no module provides/,
    );
  });

  it('builds a parameter from several parts of the request, and validates or collects', async () => {
    @Controller(':shop')
    class Searches {
      @Get('strict') strict(@Resolve({ validate: true }) search: Search) {
        return { search, isSearch: search instanceof Search };
      }
      @Get('collect') collect(
        @Resolve({ validate: 'collect', type: Search }) result: BindingResult<Search>,
      ) {
        return { page: result.value.page, wrong: result.errors.map(({ property }) => property) };
      }
    }
    const { get } = await boot(adapter, { controllers: [Searches], providers: [SearchResolver] });

    expect((await get('/tea/strict?page=2')).body).toEqual({
      search: { shop: 'tea', page: 2 },
      isSearch: true,
    });
    expect((await get('/tea/strict?page=0')).body).toMatchObject({
      statusCode: 400,
      message: ['page must not be less than 1'],
    });
    expect((await get('/tea/collect?page=0')).body).toEqual({ page: 0, wrong: ['page'] });
    expect((await get('/tea/collect?page=1')).body).toEqual({ page: 1, wrong: [] });
  });

  it('takes the first resolver by order, else the scoped bean, and with neither fails at boot', async () => {
    let asked = 0;
    @ArgumentResolver({ order: -1 })
    class Earlier {
      supportsParameter({ type }: any) {
        return ++asked && type === Search;
      }
      resolveArgument() {
        return 'earlier';
      }
    }
    @RequestScope()
    class Report {
      #title = 'real instance';
      static titleOf(report: Report) {
        return report.#title;
      }
    }
    @Controller()
    class Reports {
      @Get() show(@Resolve() search: Search, @Resolve() report: Report) {
        return [search, Report.titleOf(report)];
      }
    }
    const { get } = await boot(adapter, {
      controllers: [Reports],
      providers: [SearchResolver, Earlier, Report],
    });

    for (let round = 0; round < 2; round++)
      expect((await get('/')).body).toEqual(['earlier', 'real instance']);
    expect(asked).toBe(2);
    const error = await failureOf(() =>
      boot(adapter, { controllers: [Reports], providers: [SearchResolver] }),
    );
    expect(error.message).toMatch(/^Parameter 1 of Reports.show\(\) has @Resolve\(\).* Report\./);
  });

  it('gives a request attribute, or a 400 if it is missing', async () => {
    const count = createAttributeKey<number>('count');
    const guard = {
      canActivate() {
        RequestContextHolder.current().setAttribute(count, 0);
        return true;
      },
    };
    @Controller()
    @UseGuards(guard)
    class Attributes {
      @Get() show(
        @RequestAttribute(count) value: number,
        @RequestAttribute('other', { optional: true }) other: unknown,
      ) {
        return { value, other };
      }
      @Get('missing') missing(@RequestAttribute('other') _other: unknown) {}
    }
    const { get } = await boot(adapter, { controllers: [Attributes] });
    expect((await get('/')).body).toEqual({ value: 0 });
    expect((await get('/missing')).body).toMatchObject({
      statusCode: 400,
      message: 'The request attribute "other" is missing.',
    });
  });
});
