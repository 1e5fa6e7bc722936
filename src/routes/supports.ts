import { ignore, isThenable } from '../support/awaitable.js';
import { ScopeError, ScopeNotActiveError } from '../support/errors.js';
import type { Method } from '../support/wrap-method.js';

/** Asks the `supports` method of an advice or a resolver, at boot. `owner` is its class's name. */
export function isSupported(
  instance: object,
  owner: string,
  methodName: string,
  subject: unknown,
): boolean {
  const asked = `${owner}.${methodName}()`;
  const answer = ask(instance, methodName, subject, asked);
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(undefined, ignore);
  // A promise would always count as yes.
  throw new ScopeError(
    `${asked} returned a promise.\nIt is asked once, at boot, and must return a boolean.`,
  );
}

function ask(instance: object, methodName: string, subject: unknown, asked: string): unknown {
  const callOn = (self: object): unknown => (self as Record<string, Method>)[methodName]!(subject);
  try {
    return callOn(instance);
  } catch (error) {
    if (!(error instanceof ScopeNotActiveError)) throw error;
  }
  // A scoped bean has no instance at boot, but a test of the handler alone needs none.
  try {
    return callOn(withoutFields(Object.getPrototypeOf(instance) as object));
  } catch (cause) {
    throw new ScopeError(
      `${asked} is asked once, at boot, where there is no request and no instance of a scoped bean.\n` +
        'Have it look at its argument alone, which has getMetadata(), and test the request in the ' +
        'method that does the work.',
      { cause },
    );
  }
}

/** Has the methods of a class. Reading anything else throws, where `undefined` would mislead. */
function withoutFields(prototype: object): object {
  return new Proxy(Object.create(prototype) as object, {
    get(target, key, receiver): unknown {
      if (key in target) return Reflect.get(target, key, receiver);
      throw new ScopeError(`"${String(key)}" was read, which only an instance has.`);
    },
  });
}
