import type { Type } from '@nestjs/common';
import { type DecoratorArguments, isInPlace } from '../support/decorator-places.js';
import { ScopeError } from '../support/errors.js';
import { check, checkOptions, isClass, isNumber, listOf } from '../support/option-checks.js';
import { processWide } from '../support/process-wide.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { classOf, type Container, instanceOf } from '../beans/container.js';
import { requireScopeModule } from '../beans/requires-module.js';
import { type HandlerMethod, metadataKeyOf } from './handler-method.js';

/** Where an advice applies, and when. With no selector it applies everywhere; else any one is enough. */
export interface ControllerAdviceOptions {
  /** Lower runs first, and ties run in the order of registration. Default 0. */
  order?: number;
  /** These controllers and their subclasses. */
  controllers?: readonly (abstract new (...args: never[]) => unknown)[];
  /** Controllers or handlers that have one of these metadata keys or `Reflector` decorators. */
  annotatedWith?: unknown;
}

export const REQUEST_ADVICE_METHODS = ['beforeBodyRead', 'afterBodyRead', 'handleEmptyBody'];

const ADVICE = Symbol.for('nestjs-spring-scopes/controller-advice');

/** Every class with `@ControllerAdvice()`, so that a boot can miss one that nobody provides. */
export const declaredAdvice = processWide(
  'declared-advice',
  () => new Map<Function, ControllerAdviceOptions>(),
);

/**
 * Marks a provider, in any module, that implements `RequestBodyAdvice` or `ResponseBodyAdvice`, or
 * has `@ExceptionHandler()` methods.
 */
export function ControllerAdvice(options: ControllerAdviceOptions = {}): ClassDecorator {
  return (...args: DecoratorArguments): void => {
    if (!isInPlace('@ControllerAdvice()', ['class'], 'Put it on the class.', args)) return;
    const target = args[0] as Function;
    const owner = `@ControllerAdvice() on ${target.name}`;
    const isKey = (key: unknown): boolean =>
      typeof key === 'function' ? 'KEY' in key : key !== undefined && key !== null;
    checkOptions(owner, options, {
      order: isNumber,
      controllers: listOf(isClass),
      annotatedWith: check(
        'a metadata key, a Reflector.createDecorator() or an array of those',
        (value) => [value].flat().every(isKey),
      ),
    });
    Reflect.defineMetadata(ADVICE, options, target);
    declaredAdvice.set(target, options);
    requireScopeModule(target, '@ControllerAdvice()');
  };
}

/** A provider that a decorator has marked. */
export interface Marked<T, Options> {
  readonly node: ProviderNode;
  readonly type: Type;
  readonly instance: T;
  readonly options: Options;
}

export type Advice<T = object> = Marked<T, ControllerAdviceOptions>;

/** The providers whose class has the metadata `key`, by their `order`. One that two modules list counts once. */
export function findMarked<T, Options extends { order?: number }>(
  container: Container,
  key: symbol,
  decorator: string,
): Marked<T, Options>[] {
  const found: Marked<T, Options>[] = [];
  for (const node of container.providers()) {
    const type = classOf(node);
    const options = type && (Reflect.getMetadata(key, type) as Options | undefined);
    if (!type || !options) continue;
    if (found.some((other) => other.type === type && other.node.token === node.token)) continue;
    found.push({ node, type, options, instance: instanceOf<T>(node, decorator) });
  }
  return found.sort((a, b) => (a.options.order ?? 0) - (b.options.order ?? 0));
}

export function findAdvice(container: Container): Advice[] {
  for (const node of container.controllers()) {
    if (!node.metatype || !Reflect.hasMetadata(ADVICE, node.metatype)) continue;
    throw new ScopeError(
      `${node.metatype.name} has @ControllerAdvice(), and is listed as a controller.\nList it under providers.`,
    );
  }
  return findMarked(container, ADVICE, '@ControllerAdvice()');
}

/** The metadata keys that select this advice. */
export function annotationsOf({ options }: Pick<Advice, 'options'>): unknown[] {
  return [options.annotatedWith ?? []].flat().map(metadataKeyOf);
}

/** Whether the advice covers `handler`. Outside a route, only one with no selector does. */
export function covers(
  advice: Pick<Advice, 'options'>,
  handler: HandlerMethod | undefined,
): boolean {
  const { controllers, annotatedWith } = advice.options;
  if (controllers === undefined && annotatedWith === undefined) return true;
  if (!handler) return false;
  const { controller } = handler;
  return (
    (controllers ?? []).some(
      (type) => controller === type || controller.prototype instanceof type,
    ) || annotationsOf(advice).some((key) => handler.getMetadata(key) !== undefined)
  );
}
