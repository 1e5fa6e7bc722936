import type { Provider } from '@nestjs/common';
import {
  fromProvider,
  type ObjectProvider,
  type RequestContext,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { expectTypeOf } from 'vitest';

declare class Connection {
  close(): Promise<void>;
}
declare abstract class Clock {
  abstract now(): Date;
}

// ObjectProvider

declare const connections: ObjectProvider<Connection>;
expectTypeOf(connections.getObject()).toEqualTypeOf<Connection>();
expectTypeOf(connections.getIfAvailable()).toEqualTypeOf<Connection | undefined>();
expectTypeOf(connections.resolve()).toEqualTypeOf<Promise<Connection>>();

// @ts-expect-error: it provides another bean.
const _clocks: ObjectProvider<Clock> = connections;

// scopedProvider

const provide = 'CONNECTION';
const _fromClass: Provider = scopedProvider({
  provide,
  scope: 'request',
  useClass: Connection,
  dispose: (bean) => expectTypeOf(bean).toEqualTypeOf<Connection>(),
});
scopedProvider({
  provide,
  scope: 'a custom name',
  inject: [Clock, { token: 'URL', optional: true }],
  useFactory: async (_clock: Clock, _url?: string) => new Connection(),
  dispose: (bean) => expectTypeOf(bean).toEqualTypeOf<Connection>(),
});

// @ts-expect-error: the disposer takes another type than the one that is built.
scopedProvider({ provide, scope: 'request', useClass: Connection, dispose: (_: Clock) => {} });
// @ts-expect-error: a proxy cannot stand for a primitive.
scopedProvider({ provide, scope: 'request', useFactory: () => 'text' });
// @ts-expect-error: the scope is required.
scopedProvider({ provide, useClass: Connection });

// fromProvider

fromProvider(Connection, (provider, context) => {
  expectTypeOf(provider).toEqualTypeOf<Connection>();
  expectTypeOf(context).toEqualTypeOf<RequestContext>();
});
fromProvider(Clock, (provider) => expectTypeOf(provider).toEqualTypeOf<Clock>());
fromProvider('CLOCK', (provider) => expectTypeOf(provider).toBeUnknown());
fromProvider('CLOCK', (provider: Clock) => provider.now());

// @ts-expect-error: the provider has no such method.
fromProvider(Connection, (provider) => provider.now());
// @ts-expect-error: the token gives another type.
fromProvider(Connection, (provider: Clock) => provider.now());
