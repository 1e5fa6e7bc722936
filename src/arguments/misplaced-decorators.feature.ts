import type { Type } from '@nestjs/common';
import type { BootWarnings } from '../support/boot-warnings.js';
import { decoratorWarningsOf } from '../support/decorator-checks.js';
import { isHandler } from '../internals/nest/handlers.js';
import { parametersOf } from '../internals/nest/parameters.js';
import { classOf, type Container } from '../beans/container.js';
import { bodyParametersOf } from '../routes/body/body-parameters.js';
import type { Route, RouteFeature } from '../routes/route.js';
import { methodsOf } from '../routes/route-table.js';
import { bindingOf } from './argument-binding.js';
import { isOfferedResolver } from './argument-resolver.js';
import { injectedPropertiesOf } from './inject.decorators.js';

/** Warns of each decorator that stands where it would do nothing. */
export class MisplacedDecorators implements RouteFeature {
  #scanned = false;

  constructor(
    private readonly container: Container,
    private readonly warnings: BootWarnings,
    private readonly handlesExceptions: (type: Type, methodName: string) => boolean,
  ) {}

  configure(route: Route): void {
    const fromClient = route.parameters.filter(({ kind }) => kind === 'body' || kind === 'url');
    const named = route.kind === 'http' ? bodyParametersOf(route).map(({ dto }) => dto) : [];
    for (const dto of [...fromClient.map(({ type }) => type), ...named]) {
      if (typeof dto !== 'function') continue;
      for (const message of decoratorWarningsOf(dto)) this.warnings.add(message);
      for (const { decorator, name } of injectedPropertiesOf(dto)) {
        this.warnings.add(
          `${decorator} is on ${dto.name}.${name}, but nothing is injected into a DTO, so a client ` +
            'could set that property.\nUse @InjectValue() there.',
        );
      }
    }
  }

  finish(): void {
    if (this.#scanned) return;
    this.#scanned = true;
    const provided = new Set(this.container.providers().map(classOf));
    for (const type of new Set(this.container.everything().map(classOf))) {
      if (!type) continue;
      this.#checkParameters(type);
      if (isOfferedResolver(type) && !provided.has(type)) {
        this.warnings.add(
          `${type.name} has @ArgumentResolver(), but is no provider, so it is never asked.\n` +
            "List it in a module's providers.",
        );
      }
    }
  }

  #checkParameters(type: Type): void {
    for (const [name, method] of methodsOf(type)) {
      const bound = parametersOf(type, name).flatMap(({ factory }) => bindingOf(factory) ?? []);
      if (bound.length === 0 || this.handlesExceptions(type, name)) continue;
      if ((['http', 'rpc', 'ws', 'graphql'] as const).some((kind) => isHandler(kind, method)))
        continue;
      this.warnings.add(
        `${bound[0]!.decorator} is on a parameter of ${type.name}.${name}(), which is no handler, so ` +
          'the parameter is whatever its caller passes.\nUse RequestContextHolder.current() there.',
      );
    }
  }
}
