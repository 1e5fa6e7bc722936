import { checkAtBoot } from '../../support/decorator-checks.js';
import { isInPlace } from '../../support/decorator-places.js';
import { ScopeError } from '../../support/errors.js';
import { isAnyHandler } from '../../internals/nest/handlers.js';
import { requireScopeModule } from '../../beans/requires-module.js';
import type { Route } from '../route.js';

const FIX = "Put it beside a route's @Body().";

/** What a decorator that goes beside `@Body()` has noted about parameters. */
export class BodyParameterNotes<T> {
  readonly #key: symbol;

  constructor(private readonly decorator: string) {
    this.#key = Symbol.for(`nestjs-spring-scopes/${decorator}`);
  }

  add(prototype: object, methodName: string | symbol | undefined, index: number, note: T): void {
    if (methodName === undefined) {
      throw new ScopeError(
        `${this.decorator} is on ${typeof index === 'number' ? 'a constructor parameter of' : 'the class'} ${(prototype as Function).name}.\n` +
          "It belongs beside a handler's @Body(), or where it applies on a declared property.",
      );
    }
    if (!isInPlace(this.decorator, ['parameter'], FIX, [prototype, methodName, index])) return;
    checkAtBoot(prototype, (type) => {
      const isRoute = [type.prototype as object, prototype].some((each) => {
        const method: unknown = Reflect.get(each, methodName);
        return typeof method === 'function' && isAnyHandler(method);
      });
      if (isRoute) return undefined;
      const place = `${prototype.constructor.name}.${String(methodName)}()`;
      return `${this.decorator} is on a parameter of ${place}, which is no route, so it does not work.\n${FIX}`;
    });
    const notes =
      (Reflect.getOwnMetadata(this.#key, prototype, methodName) as unknown[] | undefined) ?? [];
    Reflect.defineMetadata(this.#key, [...notes, { index, note }], prototype, methodName);
    requireScopeModule(prototype.constructor, this.decorator);
  }

  on(route: Route, index: number): T[] {
    return this.#all(route)
      .filter((each) => each.index === index)
      .map(({ note }) => note);
  }

  /** Fails the boot if one of the route's notes is not beside an HTTP `@Body()`. */
  refuseMisplaced(route: Route): void {
    for (const { index } of this.#all(route)) {
      const beside = route.parameters.some((each) => each.index === index && each.kind === 'body');
      if (beside && route.kind === 'http') continue;
      throw new ScopeError(
        `Parameter ${index} of ${route.label} has ${this.decorator} without @Body().\n` +
          'It works on the body of an HTTP request only. Add @Body(), or remove it.',
      );
    }
  }

  #all({ handler: { controller, methodName } }: Route): { index: number; note: T }[] {
    const notes: unknown = Reflect.getMetadata(
      this.#key,
      controller.prototype as object,
      methodName,
    );
    return (notes ?? []) as { index: number; note: T }[];
  }
}
