import {
  createParamDecorator,
  type ExecutionContext,
  type InjectionToken,
  type PipeTransform,
  type Type,
} from '@nestjs/common';
import { attempt, isObject } from '../support/awaitable.js';
import { isInPlace } from '../support/decorator-places.js';
import { ScopeError } from '../support/errors.js';
import { checkValue, isClass } from '../support/option-checks.js';
import type { Context } from '../context/context.js';
import { routeOf } from '../routes/route.js';
import { contextOfHost } from '../routes/route-steps.js';
import { requireScopeModule } from '../beans/requires-module.js';
import type { HandlerMethodArgumentResolver } from './argument-resolver.js';

/** A pipe, as Nest's own parameter decorators take it. */
export type Pipe = PipeTransform | Type<PipeTransform>;

/** One decorated parameter. It is process-wide, and so holds no application's state. */
export interface ArgumentBinding {
  readonly decorator: string;
  /** The token of the resolver. With none, one is chosen at boot. */
  readonly resolver: InjectionToken | undefined;
  readonly data: unknown;
  /** Takes the place of `data` in an exception handler, which has to answer whatever is missing. */
  readonly lenientData?: unknown;
  /** In place of a resolver: gives a part of the context, which no pipe sees and nobody awaits. */
  readonly pick?: (context: Context, subject: string, lenient: boolean) => unknown;
}

const BINDING = Symbol.for('nestjs-spring-scopes/argument-binding');

export function bindingOf(factory: object | undefined): ArgumentBinding | undefined {
  return (factory as { [BINDING]?: ArgumentBinding } | undefined)?.[BINDING];
}

function isPipe(value: unknown): value is Pipe {
  const holder: unknown = typeof value === 'function' ? value.prototype : value;
  return isObject(holder) && typeof holder.transform === 'function';
}

/** Splits a decorator's arguments into its own and the pipes that follow them. */
export function splitPipes(args: readonly unknown[]): [own: unknown[], pipes: Pipe[]] {
  const first = args.findIndex(isPipe);
  return first < 0 ? [[...args], []] : [args.slice(0, first), args.slice(first) as Pipe[]];
}

export function bindArgument(shared: ArgumentBinding, pipes: readonly Pipe[]): ParameterDecorator {
  return (target, key, index): void => {
    if (key === undefined && typeof index === 'number') {
      throw new ScopeError(
        `${shared.decorator} is on a constructor parameter of ${(target as Function).name}.\n` +
          'It works on the parameters of handlers. Elsewhere, use RequestContextHolder.current().',
      );
    }
    const fix =
      "Put it on a handler's parameter. To fill a DTO's property, use @InjectValue(); elsewhere, " +
      'RequestContextHolder.current().';
    if (!isInPlace(shared.decorator, ['parameter'], fix, [target, key, index])) return;
    const binding = { ...shared };
    const factory = (_data: unknown, host: ExecutionContext): unknown => argumentFor(binding, host);
    const data = typeof binding.data === 'string' ? binding.data : undefined;
    createParamDecorator(Object.assign(factory, { [BINDING]: binding }))(data, ...pipes)(
      target,
      key,
      index,
    );
    requireScopeModule(target.constructor, binding.decorator);
  };
}

/** HTTP has resolved its arguments before the pipes. Elsewhere Nest awaits this ahead of them. */
function argumentFor(binding: ArgumentBinding, host: ExecutionContext): unknown {
  const route = routeOf(host.getHandler(), host.getType());
  const resolve = route?.resolvers.get(binding);
  if (!route || !resolve) {
    throw new ScopeError(
      `${binding.decorator} does not work in ${host.getClass()?.name}.${host.getHandler()?.name}(), which is no ` +
        'HTTP, GraphQL, gateway or microservice handler.\nUse RequestContextHolder.current() there.',
    );
  }
  const context = contextOfHost(host);
  if (route.kind === 'http') return context.slot(binding);
  return route.translateError
    ? attempt(() => resolve(context), route.translateError)
    : resolve(context);
}

/**
 * Makes a parameter decorator, `(data?, ...pipes)`, whose value comes from the provider `resolver`.
 * That is an ordinary provider of any module, with dependency injection.
 */
export function createArgumentDecorator<D = unknown>(
  resolver: Type<HandlerMethodArgumentResolver<unknown, D>>,
): (data?: D | Pipe, ...pipes: Pipe[]) => ParameterDecorator {
  checkValue('createArgumentDecorator(): the resolver', resolver, isClass);
  return (...args) => {
    const [[data], pipes] = splitPipes(args);
    return bindArgument({ decorator: `the decorator of ${resolver.name}`, resolver, data }, pipes);
  };
}
