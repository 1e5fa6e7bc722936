import { RequestAdviceFeature } from './advice/request-advice.feature.js';
import { ResponseAdviceFeature } from './advice/response-advice.feature.js';
import { SpringMethods } from './advice/spring-methods.feature.js';
import { UnusedAdvice } from './advice/unused-advice.feature.js';
import { isOfferedResolver } from './arguments/argument-resolver.js';
import { ArgumentsFeature } from './arguments/arguments.feature.js';
import { MisplacedDecorators } from './arguments/misplaced-decorators.feature.js';
import type { BeanRegistry } from './beans/bean-registry.js';
import { handlesExceptions } from './exceptions/exception-handler.decorator.js';
import { ExceptionsFeature } from './exceptions/exceptions.feature.js';
import { FillingFeature } from './filling/filling.feature.js';
import type { HttpPlatform } from './platforms/http/http-platform.js';
import { type Advice, findAdvice } from './routes/controller-advice.js';
import type { Enhancers } from './routes/enhancers/enhancers.js';
import { InjectedBeans, Preloading } from './routes/preload.js';
import type { RouteFeature } from './routes/route.js';
import type { SessionBeanScope } from './session/session-scope.js';
import { SessionFeature } from './session/session.feature.js';

/** In the order of a request. The last two see which providers the others bring in. */
export function featuresOf(
  registry: BeanRegistry,
  sessions: SessionBeanScope,
  enhancers: Enhancers,
  http: HttpPlatform,
): RouteFeature[] {
  const { container, warnings } = registry;
  let found: Advice[] | undefined;
  const advice = (): Advice[] => (found ??= findAdvice(container));
  const responseAdvice = new ResponseAdviceFeature(advice, enhancers.config, warnings);
  const resolvers = new ArgumentsFeature(registry);
  return [
    new Preloading(registry),
    new RequestAdviceFeature(advice, http.rawBodies, warnings),
    new FillingFeature(registry, enhancers),
    resolvers,
    responseAdvice,
    new ExceptionsFeature(http, registry, advice, {
      writerOutsideRoutes: (handler) => responseAdvice.writerOutsideRoutes(handler),
      resolverFor: (site, parameter) => resolvers.forExceptionHandler(site, parameter),
    }),
    new MisplacedDecorators(container, warnings, handlesExceptions),
    new UnusedAdvice(container, advice, warnings),
    new SpringMethods(registry, advice, isOfferedResolver, handlesExceptions),
    new InjectedBeans(registry, enhancers),
    new SessionFeature(sessions, registry, enhancers),
  ];
}
