import {
  RequestScope,
  runInRequestScope,
  scopedProvider,
  WithRequestScope,
} from 'nestjs-spring-scopes';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { compile } from '../support/app.js';

const Wrapped: MethodDecorator = (_target, _key, descriptor: PropertyDescriptor) => {
  const method = descriptor.value;
  descriptor.value = function (...args: unknown[]) {
    return method.apply(this, args);
  };
};

@RequestScope()
class Client {
  #connecting?: Promise<this>;
  named() {
    return this;
  }
  async configure() {
    await Promise.resolve();
    return this.named();
  }
  @Wrapped async wrapped() {
    return this;
  }
  @WithRequestScope() async job() {
    return this;
  }
  connect() {
    return (this.#connecting ??= this.configure());
  }
  give<T>(value: T) {
    return value;
  }
}

const client = async () => (await compile({ providers: [Client] })).module.get(Client);

it.each(['configure', 'wrapped', 'job', 'connect'] as const)(
  'gives the proxy where %s() promises `this`',
  async (name) => {
    const proxy = await client();
    const readOutside = proxy[name].bind(proxy);
    const results = await runInRequestScope(async () => [await proxy[name](), await readOutside()]);
    expect(results.map((each) => each === proxy)).toEqual([true, true]);
  },
);

it('gives the same promise each time that the method does', async () => {
  const proxy = await client();
  expect(await runInRequestScope(() => proxy.connect() === proxy.connect())).toBe(true);
});

it('leaves alone other thenables, and the promises in a Map', async () => {
  const cache = scopedProvider({ provide: Map, scope: 'request', useFactory: () => new Map() });
  const { module } = await compile({ providers: [Client, cache] });
  const then = vi.fn();
  const thenables = [
    // oxlint-disable-next-line unicorn/no-thenable
    { then },
    class extends Promise<void> {}.resolve(),
    Object.assign(Promise.resolve(), { cancel() {} }),
  ];
  await runInRequestScope(() => {
    for (const each of thenables) expect(module.get(Client).give(each)).toBe(each);
    const promise = Promise.resolve();
    expect(module.get(Map).set('key', promise).get('key')).toBe(promise);
  });
  expect(then).not.toHaveBeenCalled();
});

it('passes a failure to a caller who waits, and adds none where it was handled', async () => {
  const unhandled = vi.fn();
  process.on('unhandledRejection', unhandled);
  onTestFinished(() => void process.off('unhandledRejection', unhandled));
  const proxy = await client();
  await runInRequestScope(async () => {
    const failure = Promise.reject(new Error('lost'));
    failure.catch(() => {});
    const given = proxy.give(failure);
    await nextTurn();
    await expect(given.finally(() => {})).rejects.toThrow('lost');
  });
  expect(unhandled).not.toHaveBeenCalled();
});
