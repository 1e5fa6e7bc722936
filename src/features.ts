import { RequestAdviceFeature } from './advice/request-advice.feature.js';
import { ResponseAdviceFeature } from './advice/response-advice.feature.js';
import { ArgumentsFeature } from './arguments/arguments.feature.js';
import type { BeanRegistry } from './beans/bean-registry.js';
import { ExceptionsFeature } from './exceptions/exceptions.feature.js';
import { FillingFeature } from './filling/filling.feature.js';
import type { HttpPlatform } from './platforms/http/http-platform.js';
import { type Advice, findAdvice } from './routes/controller-advice.js';
import type { Enhancers } from './routes/enhancers.js';
import { Preloading } from './routes/preload.js';
import type { RouteFeature } from './routes/route.js';
import type { SessionBeanScope } from './session/session-scope.js';
import { SessionFeature } from './session/session.feature.js';

/** In the order of a request. Sessions come last, to see which providers the others bring in. */
export function featuresOf(
  registry: BeanRegistry,
  sessions: SessionBeanScope,
  enhancers: Enhancers,
  http: HttpPlatform,
): RouteFeature[] {
  const { container } = registry;
  let found: Advice[] | undefined;
  const advice = (): Advice[] => (found ??= findAdvice(container));
  const responseAdvice = new ResponseAdviceFeature(advice, enhancers.config);
  return [
    new Preloading(registry),
    new RequestAdviceFeature(advice, http.rawBodies),
    new FillingFeature(registry),
    new ArgumentsFeature(registry),
    responseAdvice,
    new ExceptionsFeature(http, container, advice, (handler) =>
      responseAdvice.writerOutsideRoutes(handler),
    ),
    new SessionFeature(sessions, registry, enhancers),
  ];
}
