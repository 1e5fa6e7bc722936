import type { BootWarnings } from '../support/boot-warnings.js';
import { processWide } from '../support/process-wide.js';
import type { HandlerKind } from '../internals/nest/handlers.js';
import { classOf, type Container } from '../beans/container.js';
import {
  type Advice,
  annotationsOf,
  covers,
  declaredAdvice,
  REQUEST_ADVICE_METHODS,
} from '../routes/controller-advice.js';
import type { Route, RouteFeature } from '../routes/route.js';

const BODY_METHODS = [...REQUEST_ADVICE_METHODS, 'beforeBodyWrite'];

/** The advice classes that some application in this process has had. */
const everProvided = processWide('provided-advice', () => new WeakSet<Function>());

/** Warns of advice that is written for a handler, and would never be called for it. */
export class UnusedAdvice implements RouteFeature {
  constructor(
    private readonly container: Container,
    private readonly advice: () => readonly Advice[],
    private readonly warnings: BootWarnings,
  ) {}

  configure(): void {}

  finish(kind: HandlerKind, routes: readonly Route[]): void {
    if (kind !== 'http') return this.#warnOfOtherTransports(routes);
    this.#warnOfUnprovided(routes);
    this.#warnOfUnmarked();
  }

  #warnOfOtherTransports(routes: readonly Route[]): void {
    for (const type of this.container.providers().map(classOf)) {
      const options = type && declaredAdvice.get(type);
      if (!options || covers({ options }, undefined)) continue;
      const route = routes.find(({ kind, handler, method }) =>
        // A controller may serve messages beside its HTTP routes, which are what selecting it means.
        kind === 'rpc'
          ? annotationsOf({ options }).some((key) => Reflect.hasMetadata(key, method))
          : covers({ options }, handler),
      );
      if (!route) continue;
      this.warnings.add(
        `${type.name} selects ${route.label}, which is no HTTP route, and advice applies to HTTP ` +
          'only.\nUse a guard, an interceptor or a filter there.',
      );
    }
  }

  #warnOfUnprovided(routes: readonly Route[]): void {
    // A token counts too, since a test may have replaced the advice with a value.
    const provided = this.container.modules
      .flatMap(({ providers }) => [...providers.values()])
      .flatMap((node) => [node.token, classOf(node)])
      .filter((each) => typeof each === 'function');
    const used = new Set<unknown>(this.container.everything().map(classOf));
    for (const [type, options] of declaredAdvice) {
      if (provided.some((each) => each === type || each.prototype instanceof type)) {
        everProvided.add(type);
        continue;
      }
      const methods = BODY_METHODS.filter((name) => name in type.prototype);
      const route = routes.find(
        (each) => covers({ options }, each.handler) && !this.#isServed(each, methods),
      );
      // It may be another application's in this process, so one sign that it is meant is too few.
      const signs = [
        !covers({ options }, undefined),
        !everProvided.has(type),
        methods.includes('beforeBodyRead'),
      ];
      const meant = signs.filter(Boolean).length >= 2;
      if (!used.has(type) && !(route && meant)) continue;
      this.warnings.add(
        `${type.name} has @ControllerAdvice()${route ? ` and covers ${route.label}` : ''}, but no ` +
          "module provides it, so it never runs.\nList it in a module's providers.",
      );
    }
  }

  /** Whether advice that is provided does the same work for the route, as a variant for tests does. */
  #isServed({ handler }: Route, methods: readonly string[]): boolean {
    return this.advice().some(
      (each) =>
        !covers(each, undefined) &&
        covers(each, handler) &&
        methods.every((name) => name in each.instance),
    );
  }

  /** `implements RequestBodyAdvice` leaves no trace, but its methods do. */
  #warnOfUnmarked(): void {
    const { container } = this;
    const marked = new Set<unknown>(this.advice().map(({ type }) => type));
    const nodes = container.everything();
    for (const node of nodes) {
      const type = classOf(node);
      if (!type || marked.has(type) || declaredAdvice.has(type)) continue;
      const method = BODY_METHODS.find((name) => name in type.prototype);
      // One that is injected may be a helper, which an advice calls.
      if (!method || nodes.some((each) => container.neighboursOf(each).includes(node))) continue;
      this.warnings.add(
        `${type.name} has ${method}(), but no @ControllerAdvice(), so that is never called.\n` +
          'Put the method in a provider with that decorator.',
      );
    }
  }
}
