import { Inject } from '@nestjs/common';
import {
  type DecoratorArguments,
  isInPlace,
  type Place,
  placeOf,
} from '../support/decorator-places.js';
import { ScopeNotActiveError } from '../support/errors.js';
import type { Context } from '../context/context.js';
import { REQUEST_PROXY, RESPONSE_PROXY, SCOPE_KEY, SESSION_PROXY } from '../beans/tokens.js';
import { INSTALL_SESSIONS } from '../scopes/context-proxies.js';
import { bindArgument } from './argument-binding.js';

type InjectingDecorator = PropertyDecorator & ParameterDecorator;

const INJECTED_PLACES: Place[] = ['constructor parameter', 'property', 'accessor'];

const INJECTED_PROPERTIES = Symbol.for('nestjs-spring-scopes/injected-properties');

/** The properties of a class that have one of these decorators, which only Nest's injector fills. */
export function injectedPropertiesOf(type: object): { decorator: string; name: string }[] {
  return (Reflect.getMetadata(INJECTED_PROPERTIES, type) as [] | undefined) ?? [];
}

function inject(decorator: string, token: symbol, fix: string, args: DecoratorArguments): void {
  if (!isInPlace(decorator, INJECTED_PLACES, fix, args)) return;
  const [target, key, detail] = args;
  Inject(token)(target, key, detail as number);
  if (key === undefined) return;
  const owner = target.constructor;
  const properties = [...injectedPropertiesOf(owner), { decorator, name: String(key) }];
  Reflect.defineMetadata(INJECTED_PROPERTIES, properties, owner);
}

/** Injects a proxy into a provider, and the part itself into a handler. */
function injectPart(
  decorator: string,
  token: symbol,
  partOf: (context: Context) => unknown,
  ifMissing: string,
): InjectingDecorator {
  const pick = (context: Context, subject: string, lenient: boolean): unknown => {
    const part = partOf(context) ?? undefined;
    if (part !== undefined || lenient) return part;
    throw new ScopeNotActiveError(
      `${subject} has ${decorator}, in a context that has ${ifMissing}`,
    );
  };
  const fix = "Put it on a constructor's parameter, a property or a handler's parameter.";
  return (...args: DecoratorArguments): void => {
    if (placeOf(args) !== 'parameter') return inject(decorator, token, fix, args);
    const [target, key, index] = args;
    const binding = { decorator, resolver: undefined, data: undefined, pick };
    bindArgument(binding, [])(target, key, index as number);
  };
}

/** Injects a proxy of the current request into any provider, or the request into a handler. */
export function InjectRequest(): PropertyDecorator & ParameterDecorator {
  const ifMissing = 'no request.\nUse RequestContextHolder.current() instead.';
  return injectPart('@InjectRequest()', REQUEST_PROXY, ({ request }) => request, ifMissing);
}

/**
 * Injects a proxy of the current response into any provider, or the response into a handler. Unlike
 * with `@Res()`, what the handler returns is still sent.
 */
export function InjectResponse(): PropertyDecorator & ParameterDecorator {
  const ifMissing = 'no response.\nOnly HTTP has one.';
  return injectPart('@InjectResponse()', RESPONSE_PROXY, ({ response }) => response, ifMissing);
}

/** Injects a proxy of the current `request.session` into any provider, or the session into a handler. */
export function InjectSession(): PropertyDecorator & ParameterDecorator {
  const ifMissing = `no session.\n${INSTALL_SESSIONS}`;
  return injectPart(
    '@InjectSession()',
    SESSION_PROXY,
    ({ request }) => request?.session,
    ifMissing,
  );
}

/** Injects the key of the bean's scope instance, such as the tenant of a `keyedScope`. */
export function InjectScopeKey(): PropertyDecorator & ParameterDecorator {
  const fix =
    "Only a scoped bean has a key. Put it on that bean's constructor parameter or property, and " +
    'read the key from the bean.';
  return (...args: DecoratorArguments): void => inject('@InjectScopeKey()', SCOPE_KEY, fix, args);
}
