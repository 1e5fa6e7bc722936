import { Controller, forwardRef, Get, Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { types } from 'node:util';
import {
  InjectProvider,
  ObjectProvider,
  PrototypeScope,
  RefreshScope,
  RequestScope,
  Resolve,
  runInRequestScope,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { boot, compile, onBothAdapters } from '../support/app.js';
import { turns } from '../support/signals.js';

function prototypeBean() {
  const disposed: number[] = [];
  let serial = 0;
  @PrototypeScope()
  class Builder {
    readonly serial = ++serial;
    constructor(@Inject('FORMAT') readonly format: string) {}
    onScopeDestroy() {
      disposed.push(this.serial);
    }
  }
  return { Builder, disposed, providers: [Builder, { provide: 'FORMAT', useValue: 'pdf' }] };
}

onBothAdapters('a prototype', (adapter) => {
  it('is new on each call and as each argument, and is disposed with the request', async () => {
    const { Builder, disposed, providers } = prototypeBean();
    @Controller()
    class Reports {
      constructor(@InjectProvider(Builder) private readonly builders: ObjectProvider<any>) {}
      @Get() report(@Resolve({ type: Builder }) given: any) {
        return [given, this.builders.getObject(), this.builders.getObject()].map(
          ({ serial, format }) => `${format} ${serial} ${disposed.length}`,
        );
      }
    }
    const { get } = await boot(adapter, { controllers: [Reports], providers });
    expect((await get('/')).body).toEqual(['pdf 1 0', 'pdf 2 0', 'pdf 3 0']);
    await expect.poll(() => disposed).toEqual([3, 2, 1]);
  });
});

describe('an injected prototype', () => {
  it("is each singleton's own, is no proxy, and is disposed at shutdown", async () => {
    const { Builder, disposed, providers } = prototypeBean();
    @Injectable()
    class Consumer {
      constructor(@Inject(Builder) readonly builder: any) {}
    }
    const { module, close } = await compile({
      providers: [...providers, Consumer, { provide: 'OTHER', useClass: Consumer }],
    });
    const [one, two] = [module.get(Consumer).builder, module.get('OTHER').builder];
    expect([types.isProxy(one), one instanceof Builder, one === two]).toEqual([false, true, false]);
    await close();
    expect(disposed).toEqual([2, 1]);
  });

  it.each([
    ['request', RequestScope()],
    ['refresh', RefreshScope()],
  ])('is new for each instance of a %s bean, and goes after that one', async (_name, scope) => {
    const { Builder, disposed, providers } = prototypeBean();
    @scope
    class Owner {
      constructor(@Inject(Builder) readonly builder: any) {}
      onScopeDestroy() {
        disposed.push(-this.builder.serial);
      }
    }
    @Injectable()
    class Owners {
      constructor(@InjectProvider(Owner) readonly provider: ObjectProvider<Owner>) {}
    }
    const { module, logs } = await compile({ providers: [...providers, Owner, Owners] });
    await module.init();
    for (const serial of [1, 2]) {
      await runInRequestScope(async () => {
        expect(module.get(Owner).builder.serial).toBe(serial);
        await module.get(Owners).provider.remove();
      });
    }
    expect([disposed, logs]).toEqual([[-1, 1, -2, 2], []]);
  });

  it('outlives the request that loads its singleton lazily', async () => {
    const { Builder, disposed, providers } = prototypeBean();
    @Injectable()
    class Consumer {
      constructor(@Inject(Builder) readonly builder: any) {}
    }
    @Module({ providers: [...providers, Consumer] })
    class Lazy {}
    const { module, close } = await compile({});
    await module.init();
    await runInRequestScope(() => module.get(LazyModuleLoader).load(() => Lazy));
    expect(disposed).toEqual([]);
    await close();
    expect(disposed).toEqual([1]);
  });

  it('goes with the shared bean that asked for it while it was built', async () => {
    const { Builder, disposed, providers } = prototypeBean();
    @RefreshScope()
    class Shared {
      readonly builder: unknown;
      constructor(@InjectProvider(Builder) builders: ObjectProvider<unknown>) {
        this.builder = builders.getObject();
      }
    }
    @Injectable()
    class Holder {
      constructor(@InjectProvider(Shared) readonly provider: ObjectProvider<Shared>) {}
    }
    const { provider } = (await compile({ providers: [...providers, Shared, Holder] })).module.get(
      Holder,
    );
    provider.getObject();
    await provider.remove();
    expect(disposed).toEqual([1]);
  });

  it('is awaited if it is async, under any token', async () => {
    let serial = 0;
    const part = scopedProvider({
      provide: 'PART',
      scope: 'prototype',
      useFactory: () => turns(1).then(() => ({ serial: ++serial })),
    });
    const whole = scopedProvider({
      provide: 'WHOLE',
      scope: 'request',
      inject: ['PART', 'PART'],
      useFactory: (...parts: unknown[]) => ({ parts }),
    });
    @Injectable()
    class Consumer {
      constructor(
        @Inject('PART') readonly own: unknown,
        @InjectProvider('WHOLE') readonly wholes: ObjectProvider<unknown>,
      ) {}
    }
    const { own, wholes } = (await compile({ providers: [part, whole, Consumer] })).module.get(
      Consumer,
    );
    expect([own, await runInRequestScope(() => wholes.resolve())]).toEqual([
      { serial: 1 },
      { parts: [{ serial: 2 }, { serial: 3 }] },
    ]);
  });

  it('prints the path of a cycle', async () => {
    @PrototypeScope()
    class Hen {
      constructor(@Inject(forwardRef(() => Egg)) readonly egg: unknown) {}
    }
    @PrototypeScope()
    class Egg {
      constructor(readonly hen: Hen) {}
    }
    @Injectable()
    class Farm {
      constructor(readonly hen: Hen) {}
    }
    await expect(compile({ providers: [Hen, Egg, Farm] })).rejects.toThrow('Hen -> Egg -> Hen');
  });
});
