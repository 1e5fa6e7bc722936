import { Inject } from '@nestjs/common';
import { types } from 'node:util';
import { isObservable, lastValueFrom } from 'rxjs';
import { Scoped } from '../index.js';
import { type Awaitable, isObject, isPromise } from '../support/awaitable.js';
import { type Method, wrappingDecorator } from '../support/wrap-method.js';
import { Participant } from './engine/participant.js';
import { TransactionError } from './engine/transaction-errors.js';
import { checkTransactionOptions, type TransactionOptions } from './engine/transaction-options.js';
import { Callbacks } from './engine/transaction.js';
import { currentParticipant } from './transaction-functions.js';
import { MANAGERS, TransactionManagers } from './transaction-managers.js';

/** On a method that `@AfterCommit()` has wrapped. */
const DEFERRED = Symbol.for('nestjs-spring-scopes/after-commit');

/** On a prototype: the manager that each of its transactional methods names. */
const USES = Symbol.for('nestjs-spring-scopes/transactional-methods');

type Use = readonly [method: string, manager: string | undefined];

/** The property that Nest injects. Its name shows in Nest's error if the module is missing. */
const INJECTED = '@Transactional()';

/**
 * Has Nest tell each instance of the class which application it belongs to. That also makes a
 * missing module, or a wrong manager, fail the boot. The instance gets no visible property.
 */
function injectManagers(prototype: object, use: Use): void {
  const usesOf = (target: object): Use[] => (Reflect.getMetadata(USES, target) ?? []) as Use[];
  Reflect.defineMetadata(USES, [...usesOf(prototype), use], prototype);
  if (INJECTED in prototype) return;
  Inject(MANAGERS)(prototype, INJECTED);
  Object.defineProperty(prototype, INJECTED, {
    set(this: object, managers: TransactionManagers) {
      // A test's automatic mock would swallow every call of the method.
      if (typeof managers.maxWait !== 'number') return;
      for (const [method, manager] of usesOf(this))
        managers.checkAtBoot(() => managers.adapterFor(method, manager));
      Object.defineProperty(this, MANAGERS, { value: managers, configurable: true });
    },
  });
}

/** An Observable does its work when it is subscribed to, and that must be now. */
function settled(method: Method, self: unknown, args: unknown[]): Awaitable<unknown> {
  const lastOf = (result: unknown): unknown =>
    isObservable(result) ? lastValueFrom(result, { defaultValue: undefined }) : result;
  const result = method.apply(self, args);
  return isPromise(result) ? result.then(lastOf) : lastOf(result);
}

function refuseUnfit(method: Method, name: string): void {
  if (types.isGeneratorFunction(method)) {
    throw new TransactionError(
      `${name} is a generator, so its body would run after its transaction.\n` +
        'Put @Transactional() on the method that consumes it.',
    );
  }
  if (Reflect.hasMetadata(DEFERRED, method)) {
    throw new TransactionError(
      `${name} would be deferred out of its own transaction.\nPut @AfterCommit() above @Transactional().`,
    );
  }
}

/**
 * Runs each call of the method in a transaction, which commits if the method returns and rolls back
 * if it throws. The method then returns a promise; for an Observable, of its last value.
 */
export function Transactional(options: TransactionOptions = {}): MethodDecorator {
  checkTransactionOptions('@Transactional()', options);
  return (target, key, descriptor): void => {
    const decorate = wrappingDecorator('@Transactional()', (method, methodName) => {
      const name = `${methodName}()`;
      refuseUnfit(method, name);
      if (typeof target !== 'function') injectManagers(target, [name, options.manager]);
      // Not an async function, which would cost each call three more promises.
      return function (...args) {
        try {
          const own = isObject(this) ? (this[MANAGERS] as TransactionManagers) : undefined;
          const managers = own ?? TransactionManagers.implied(name);
          return managers.run(name, options, () => settled(method, this, args));
        } catch (error) {
          return Promise.reject(error);
        }
      };
    });
    decorate(target, key, descriptor);
  };
}

/**
 * Puts off each call that is made in a transaction until that has committed, and drops it if that
 * rolls back. The call resolves at once, with nothing. Outside a transaction the method just runs.
 */
export function AfterCommit(): MethodDecorator {
  return wrappingDecorator('@AfterCommit()', (method) => {
    async function deferred(this: unknown, ...args: unknown[]): Promise<unknown> {
      const work = (): Awaitable<unknown> => settled(method, this, args);
      const participant = currentParticipant();
      return participant ? defer(participant, work) : work();
    }
    Reflect.defineMetadata(DEFERRED, true, deferred);
    return deferred;
  });
}

/** An emitter may deliver its event when the savepoint, or the whole transaction, is already over. */
function defer({ name, database, unit: own }: Participant, work: () => unknown): Awaitable<void> {
  let unit = own!;
  while (unit.outcome === 'committed' && unit.parent) unit = unit.parent;
  const { outcome } = unit;
  const callbacks = outcome ? new Callbacks() : unit.callbacks;
  callbacks.afterCommit.push(work);
  if (!outcome) return undefined;
  const outside = new Participant(name, database, undefined, undefined);
  return outside.run(() => callbacks.runAfter(outcome, name));
}

/** One instance per transaction. It is disposed after the callbacks that follow the commit or rollback. */
export function TransactionScope(): ClassDecorator {
  return Scoped('transaction');
}
