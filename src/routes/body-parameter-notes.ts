import { ScopeError } from '../context/errors.js';
import { requireScopeModule } from '../scopes/requires-module.js';
import type { Route } from './route.js';

/** What a decorator that goes beside `@Body()` has noted about parameters. */
export class BodyParameterNotes<T> {
  readonly #key: symbol;

  constructor(private readonly decorator: string) {
    this.#key = Symbol.for(`nestjs-spring-scopes/${decorator}`);
  }

  add(prototype: object, methodName: string | symbol | undefined, index: number, note: T): void {
    if (methodName === undefined) {
      throw new ScopeError(
        `${this.decorator} is on a constructor parameter of ${(prototype as Function).name}.\n` +
          "It belongs beside a handler's @Body(), or where it applies on a declared property.",
      );
    }
    const notes =
      (Reflect.getOwnMetadata(this.#key, prototype, methodName) as unknown[] | undefined) ?? [];
    Reflect.defineMetadata(this.#key, [...notes, { index, note }], prototype, methodName);
    requireScopeModule(prototype.constructor, this.decorator);
  }

  /** The notes on one parameter. Boot fails if any of the route's is not beside an HTTP `@Body()`. */
  on(route: Route, index: number): T[] {
    const { controller, methodName } = route.handler;
    const notes =
      (Reflect.getMetadata(this.#key, controller.prototype as object, methodName) as
        { index: number; note: T }[] | undefined) ?? [];
    for (const each of notes) {
      const beside = route.parameters.some(
        (other) => other.index === each.index && other.kind === 'body',
      );
      if (beside && route.kind === 'http') continue;
      throw new ScopeError(
        `Parameter ${each.index} of ${route.label} has ${this.decorator} without @Body().\n` +
          'It works on the body of an HTTP request only. Add @Body(), or remove it.',
      );
    }
    return notes.filter((each) => each.index === index).map(({ note }) => note);
  }
}
