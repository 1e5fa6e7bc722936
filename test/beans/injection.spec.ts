import { forwardRef, Inject, Injectable, Module, Optional, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  InjectProvider,
  ObjectProvider,
  RequestScope,
  runInRequestScope,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { compile } from '../support/app.js';

describe("a scoped bean's dependencies", () => {
  it('follow the visibility of its own module', async () => {
    @Module({ providers: [{ provide: 'IMPORTED', useValue: 'imported' }], exports: ['IMPORTED'] })
    class Library {}
    @RequestScope()
    class Bean {
      @Inject('PRIVATE') property!: string;
      @Optional() @Inject('ABSENT') absentProperty = 'default';
      constructor(
        @Inject('PRIVATE') readonly sibling: string,
        @Inject('IMPORTED') readonly imported: string,
        @Optional() @Inject('ABSENT') readonly absent?: string,
      ) {}
    }
    @Module({
      imports: [Library],
      providers: [Bean, { provide: 'PRIVATE', useValue: 'private' }],
      exports: [Bean],
    })
    class Feature {}
    @Injectable()
    class Consumer {
      constructor(readonly bean: Bean) {}
    }
    const { module } = await compile({
      imports: [Feature],
      providers: [Consumer, { provide: 'PRIVATE', useValue: 'root' }],
    });

    expect(await runInRequestScope(() => Object.assign({}, module.get(Consumer).bean))).toEqual({
      sibling: 'private',
      imported: 'imported',
      absent: undefined,
      property: 'private',
      absentProperty: 'default',
    });
  });

  it('fail at boot when one is missing, or when the bean is not exported', async () => {
    @RequestScope()
    class Needy {
      constructor(@Inject('MISSING') readonly missing: unknown) {}
    }
    await expect(compile({ providers: [Needy] })).rejects.toThrow(/Needy[\s\S]*MISSING/);

    @RequestScope()
    class Hidden {}
    @Module({ providers: [Hidden] })
    class Feature {}
    @Injectable()
    class Consumer {
      constructor(readonly hidden: Hidden) {}
    }
    await expect(compile({ imports: [Feature], providers: [Consumer] })).rejects.toThrow(
      /Consumer[\s\S]*Hidden/,
    );
  });

  it('may form a forwardRef cycle with a singleton or another bean', async () => {
    @Injectable()
    class Service {
      readonly name = 'service';
      constructor(@Inject(forwardRef(() => Left)) readonly left: any) {}
    }
    @RequestScope()
    class Left {
      readonly name = 'left';
      constructor(
        @Inject(forwardRef(() => Service)) readonly service: any,
        @Inject(forwardRef(() => Right)) readonly right: any,
      ) {}
    }
    @RequestScope()
    class Right {
      constructor(@Inject(forwardRef(() => Left)) readonly left: any) {}
    }
    const { module } = await compile({ providers: [Service, Left, Right] });
    const { left } = module.get(Service);
    expect(await runInRequestScope(() => [left.service.name, left.right.left.name])).toEqual([
      'service',
      'left',
    ]);
  });

  it('are inherited, or replaced by those of a subclass with its own constructor', async () => {
    @Injectable()
    class Clock {}
    @RequestScope()
    class Base {
      constructor(@Inject('NAME') readonly first: unknown) {}
    }
    class Inheriting extends Base {}
    @RequestScope()
    class Overriding extends Base {
      constructor(clock: Clock) {
        super(clock);
      }
    }
    const { module } = await compile({
      providers: [Base, Inheriting, Overriding, Clock, { provide: 'NAME', useValue: 'name' }],
    });

    expect(module.get(Inheriting)).toBeInstanceOf(Inheriting);
    expect(() => module.get(Inheriting).first).toThrow(/^Inheriting is request-scoped/);
    expect(
      await runInRequestScope(() =>
        [Base, Inheriting, Overriding].map((type) => module.get(type).first),
      ),
    ).toEqual(['name', 'name', expect.any(Clock)]);
  });

  it('are keyed by token, never by name', async () => {
    const named = (value: number) => {
      @RequestScope()
      class Same {
        value = value;
      }
      return Same;
    };
    const [One, Two] = [named(1), named(2)];
    const { module } = await compile({
      providers: [One, Two, { provide: 'ALIAS', useExisting: One }],
    });
    await runInRequestScope(() => {
      module.get('ALIAS').value += 10;
      expect([module.get(One).value, module.get(Two).value]).toEqual([11, 2]);
    });
  });

  it('warn once if one is transient, since all instances share it', async () => {
    @Injectable({ scope: Scope.TRANSIENT })
    class Helper {}
    @RequestScope()
    class Bean {
      constructor(readonly helper: Helper) {}
    }
    const { module, logs } = await compile({ providers: [Helper, Bean] });
    await module.init();
    const helper = () => runInRequestScope(() => module.get(Bean).helper);
    expect(await helper()).toBe(await helper());
    expect(logs).toEqual([
      expect.stringMatching(/^warn: Bean injects Helper.*@PrototypeScope\(\)/),
    ]);
  });

  it('work in a module that is loaded lazily', async () => {
    @RequestScope()
    class Late {
      value = 'late';
    }
    @Module({ providers: [Late] })
    class Lazy {}
    const { module } = await compile({});
    await module.init();
    const late = (await module.get(LazyModuleLoader).load(() => Lazy)).get(Late);
    expect(await runInRequestScope(() => late.value)).toBe('late');
  });
});

describe('in a testing module', () => {
  @RequestScope()
  class Tenant {
    id = 'real';
  }
  @Injectable()
  class Service {
    constructor(
      readonly tenant: Tenant,
      @InjectProvider(Tenant) readonly tenants: ObjectProvider<Tenant>,
    ) {}
  }
  const overridden = async (override: (by: any) => unknown) =>
    (
      await compile({
        providers: [Tenant, Service],
        override: (builder) => override(builder.overrideProvider(Tenant)),
      })
    ).module.get(Service);

  it('can be replaced with a value or a plain class, which need no scope', async () => {
    class Fake {
      id = 'class';
    }
    const byValue = await overridden((by) => by.useValue({ id: 'value' }));
    expect([byValue.tenant.id, byValue.tenants.getObject().id]).toEqual(['value', 'value']);
    expect((await overridden((by) => by.useClass(Fake))).tenant.id).toBe('class');
  });

  it('can be replaced with another scoped class', async () => {
    let serial = 0;
    class Fake extends Tenant {
      override id = `fake ${++serial}`;
    }
    const service = await overridden((by) =>
      by.useFactory(scopedProvider({ provide: Tenant, scope: 'request', useClass: Fake })),
    );
    const id = () => runInRequestScope(() => service.tenant.id);
    expect([await id(), await id()]).toEqual(['fake 1', 'fake 2']);
  });

  it('gets its missing dependencies from useMocker', async () => {
    @RequestScope()
    class Needy {
      constructor(@Inject('MISSING') readonly missing: any) {}
    }
    const { module } = await compile({
      providers: [Needy],
      override: (builder) => builder.useMocker(() => ({ mocked: true })),
    });
    await module.init();
    expect(await runInRequestScope(() => module.get(Needy).missing.mocked)).toBe(true);
  });
});
