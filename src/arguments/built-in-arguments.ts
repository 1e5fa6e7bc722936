import { BadRequestException, type Provider, UnauthorizedException } from '@nestjs/common';
import { type AttributeKey, attributeName } from '../context/attribute-key.js';
import { andThen, isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { ScopeNotActiveError } from '../support/errors.js';
import { checkOptions, checkValue, isFlag, isText } from '../support/option-checks.js';
import { readPath } from '../support/property-path.js';
import { labelOf } from '../routes/handler-method.js';
import { INSTALL_SESSIONS } from '../scopes/context-proxies.js';
import { bindArgument, type Pipe, splitPipes } from './argument-binding.js';
import type { HandlerMethodArgumentResolver } from './argument-resolver.js';

/** What the built-in parameter decorators take. */
export interface ArgumentOptions {
  /** Gives `undefined` where the value is missing, instead of failing the request. */
  optional?: boolean;
}

interface Wanted extends ArgumentOptions {
  readonly name: string | undefined;
}

type Resolver = HandlerMethodArgumentResolver<unknown, Wanted>;

const currentUser: Resolver = {
  resolveArgument: (_parameter, context, wanted) =>
    andThen((context as Context).findUser(), (user) => {
      if (user === undefined && !wanted!.optional) throw new UnauthorizedException();
      return wanted!.name === undefined ? user : readPath(user, wanted!.name);
    }),
};

const requestAttribute: Resolver = {
  resolveArgument: (_parameter, context, wanted) =>
    required('request', context.getAttribute(wanted!.name!), wanted!),
};

const sessionAttribute: Resolver = {
  resolveArgument(parameter, context, wanted): unknown {
    const { session } = context.request;
    if (session === undefined && !wanted!.optional) {
      throw new ScopeNotActiveError(
        `${labelOf(parameter)} has @SessionAttribute(), and the request has no session.\n${INSTALL_SESSIONS}`,
      );
    }
    return required('session', valueIn(session, wanted!.name!), wanted!);
  },
};

/** Some libraries keep a session's values in its properties, and some behind `get()`. */
function valueIn(session: unknown, name: string): unknown {
  if (!isObject(session)) return undefined;
  if (typeof session.get !== 'function')
    return Object.hasOwn(session, name) ? session[name] : undefined;
  const value = (session as { get(name: string): unknown }).get(name);
  // Such a `get()` also finds the session's own methods.
  return typeof value === 'function' ? undefined : value;
}

function required(owner: string, value: unknown, { name, optional }: Wanted): unknown {
  if (optional || (value !== undefined && value !== null)) return value ?? undefined;
  throw new BadRequestException(`The ${owner} attribute "${name}" is missing.`);
}

const tokenOf = (decorator: string): symbol => Symbol.for(`nestjs-spring-scopes/${decorator}`);

/** The built-in decorators are backed by ordinary resolvers. */
export const builtInResolvers: Provider[] = [
  { provide: tokenOf('@CurrentUser()'), useValue: currentUser },
  { provide: tokenOf('@RequestAttribute()'), useValue: requestAttribute },
  { provide: tokenOf('@SessionAttribute()'), useValue: sessionAttribute },
];

function builtIn(
  decorator: string,
  name: string | undefined,
  rest: readonly unknown[],
): ParameterDecorator {
  const [[options = {}], pipes] = splitPipes(rest) as [[ArgumentOptions?], Pipe[]];
  checkOptions(decorator, options, { optional: isFlag });
  const data = { ...options, name };
  const lenientData = { ...data, optional: true };
  return bindArgument({ decorator, resolver: tokenOf(decorator), data, lenientData }, pipes);
}

/** The current user, or one of its properties by a dotted path. With no user, a 401. */
export function CurrentUser(
  path?: string | ArgumentOptions | Pipe,
  ...optionsAndPipes: (ArgumentOptions | Pipe)[]
): ParameterDecorator {
  if (path === undefined || typeof path === 'string')
    return builtIn('@CurrentUser()', path, optionsAndPipes);
  return builtIn('@CurrentUser()', undefined, [path, ...optionsAndPipes]);
}

/** An attribute of the context. If it is missing, a 400. */
export function RequestAttribute(
  key: string | AttributeKey<unknown>,
  ...optionsAndPipes: (ArgumentOptions | Pipe)[]
): ParameterDecorator {
  const name = key && attributeName(key);
  checkValue('@RequestAttribute(): the key', name, isText);
  return builtIn('@RequestAttribute()', name, optionsAndPipes);
}

/** A value in `request.session`. If it is missing, a 400. */
export function SessionAttribute(
  name: string,
  ...optionsAndPipes: (ArgumentOptions | Pipe)[]
): ParameterDecorator {
  checkValue('@SessionAttribute(): the name', name, isText);
  return builtIn('@SessionAttribute()', name, optionsAndPipes);
}
