import { forwardRef, Inject, Injectable } from '@nestjs/common';
import {
  RequestContextHolder,
  RequestScope,
  runInBackground,
  runInRequestScope,
  scopedProvider,
  ScopeEndedError,
} from 'nestjs-spring-scopes';
import { describe, expect, it } from 'vitest';
import { compile } from '../support/app.js';
import { turns } from '../support/signals.js';

describe('construction', () => {
  it('builds a chain in order, runs onScopeInit after injection, and disposes newest first', async () => {
    const events: string[] = [];
    class Noisy {
      name = this.constructor.name;
      onScopeInit() {
        events.push(`init ${this.name}`);
      }
      async onScopeDestroy() {
        await turns(1);
        events.push(`destroy ${this.name}`);
      }
    }
    @RequestScope()
    class C extends Noisy {}
    @RequestScope()
    class B extends Noisy {
      constructor(c: C) {
        super();
        events.push(`B sees ${c.name}`);
      }
    }
    @RequestScope()
    class A extends Noisy {
      @Inject(B) b!: B;
      override onScopeInit() {
        events.push(`A sees ${this.b.name}`);
      }
    }
    const { module } = await compile({ providers: [A, B, C] });
    await runInRequestScope(() => module.get(A).name);
    expect(events).toEqual([
      'init C',
      'B sees C',
      'init B',
      'A sees B',
      'destroy A',
      'destroy B',
      'destroy C',
    ]);
  });

  it('fails at once on a cycle, and prints its path', async () => {
    @RequestScope()
    class A {
      value: unknown;
      constructor(@Inject(forwardRef(() => C)) c: any) {
        this.value = c.value;
      }
    }
    @RequestScope()
    class B {
      value: unknown;
      constructor(a: A) {
        this.value = a.value;
      }
    }
    @RequestScope()
    class C {
      value: unknown;
      constructor(b: B) {
        this.value = b.value;
      }
    }
    const { module } = await compile({ providers: [A, B, C] });
    await expect(runInRequestScope(() => module.get(A).value)).rejects.toThrow('A -> C -> B -> A');
  });

  it('does not keep a failure, and disposes an instance whose onScopeInit failed', async () => {
    const disposed: number[] = [];
    let attempts = 0;
    @RequestScope()
    class Flaky {
      attempt = ++attempts;
      constructor() {
        if (this.attempt === 1) throw new Error('constructor');
      }
      onScopeInit() {
        if (this.attempt === 2) throw new Error('init');
      }
      onScopeDestroy() {
        disposed.push(this.attempt);
      }
    }
    const flaky = (await compile({ providers: [Flaky] })).module.get(Flaky);
    await runInRequestScope(() => {
      expect(() => flaky.attempt).toThrow('constructor');
      expect(() => flaky.attempt).toThrow('init');
      expect(flaky.attempt).toBe(3);
    });
    expect(disposed).toEqual([2, 3]);
  });
});

describe('disposal', () => {
  it('runs one disposer of each kind, newest first, and goes on after one fails', async () => {
    const events: string[] = [];
    const bean = (provide: string, instance: object, dispose?: () => unknown) =>
      scopedProvider({ provide, scope: 'request', useFactory: () => instance, dispose });
    const note = (name: string) => () =>
      void events.push(`${name} in ${RequestContextHolder.current().id}`);
    const providers = [
      bean('hook', { onScopeDestroy: note('hook'), [Symbol.dispose]: note('never') }),
      bean('async', { [Symbol.asyncDispose]: () => turns(1).then(note('async')) }),
      bean('failing', { onScopeDestroy: () => Promise.reject(new Error('boom')) }),
      bean('sync', { [Symbol.dispose]: note('sync') }),
      bean('option', { onScopeDestroy: note('never') }, note('option')),
    ];
    const { module, logs } = await compile({ providers });
    await runInRequestScope(() => providers.map(({ provide }) => module.get(provide).anything), {
      id: 'r',
    });

    expect(events).toEqual(['option in r', 'sync in r', 'async in r', 'hook in r']);
    expect(logs).toEqual(['error: Disposing failing failed (request "r"): "Error: boom"']);
  });

  it('keeps a dependency working, even one that is newer, behind a singleton, or not built yet', async () => {
    const events: string[] = [];
    class Resource {
      write() {
        events.push(`write ${this.constructor.name}`);
      }
      onScopeDestroy() {
        events.push(`close ${this.constructor.name}`);
      }
    }
    @RequestScope()
    class Connection extends Resource {}
    @RequestScope()
    class Journal extends Resource {}
    @Injectable()
    class Repository {
      constructor(readonly connection: Connection) {}
    }
    @RequestScope()
    class Audit {
      constructor(
        readonly repository: Repository,
        readonly journal: Journal,
      ) {}
      onScopeDestroy() {
        this.repository.connection.write();
        this.journal.write();
      }
    }
    const { module } = await compile({ providers: [Connection, Journal, Repository, Audit] });
    await runInRequestScope(() => module.get(Audit).repository.connection.write());
    expect(events).toEqual([
      'write Connection',
      'write Connection',
      'write Journal',
      'close Journal',
      'close Connection',
    ]);
  });

  it('leaves alone a dependency that a factory only picks', async () => {
    const closed: string[] = [];
    const closable = (name: string) => ({ name, onScopeDestroy: () => closed.push(name) });
    const picking = (token: string) =>
      scopedProvider({
        provide: `picked ${token}`,
        scope: 'request',
        inject: [token],
        useFactory: (dependency: object) => dependency,
      });
    const shared = scopedProvider({
      provide: 'shared',
      scope: 'refresh',
      useFactory: () => closable('shared'),
    });
    const { module, close } = await compile({
      providers: [
        shared,
        { provide: 'pool', useValue: closable('pool') },
        picking('shared'),
        picking('pool'),
      ],
    });

    expect(
      await runInRequestScope(() => [
        module.get('picked shared').name,
        module.get('picked pool').name,
      ]),
    ).toEqual(['shared', 'pool']);
    expect(closed).toEqual([]);
    await close();
    expect(closed).toEqual(['shared']);
  });

  it('waits for background work that a disposer starts, and disposes what that builds', async () => {
    const events: string[] = [];
    const bean = (
      provide: string,
      dispose: () => unknown = () => events.push(`close ${provide}`),
    ) => scopedProvider({ provide, scope: 'request', useFactory: () => ({ provide }), dispose });
    const flush = async () => {
      await turns(2);
      events.push(`use ${module.get('older').provide} and ${module.get('late').provide}`);
    };
    const { module } = await compile({
      providers: [bean('older'), bean('late'), bean('newer', () => void runInBackground(flush))],
    });
    await runInRequestScope(() => [module.get('older').provide, module.get('newer').provide]);
    expect(events).toEqual(['use older and late', 'close late', 'close older']);
  });

  it('does not rebuild a bean that is already disposed', async () => {
    let error: unknown;
    const providers = [
      scopedProvider({
        provide: 'older',
        scope: 'request',
        useFactory: () => ({}),
        dispose: () =>
          Promise.resolve()
            .then(() => module.get('newer').value)
            .catch((thrown) => (error = thrown)),
      }),
      scopedProvider({ provide: 'newer', scope: 'request', useFactory: () => ({}), dispose() {} }),
    ];
    const { module } = await compile({ providers });
    await runInRequestScope(() => [module.get('older').value, module.get('newer').value]);
    expect(error).toBeInstanceOf(ScopeEndedError);
  });
});
