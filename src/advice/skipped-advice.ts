import { ScopeError } from '../support/errors.js';
import { takesBody } from '../internals/nest-handlers.js';
import { type Advice, annotationsOf } from '../routes/controller-advice.js';
import type { Route } from '../routes/route.js';

/**
 * For a route with no `@Body()`, where no request advice runs. An annotation that asks for
 * `beforeBodyRead` would do nothing there, and a route that looks signed would be open.
 */
export function refuseSkippedAdvice(route: Route, advice: readonly Advice[]): void {
  const having = (method: string): Advice[] => advice.filter(({ instance }) => method in instance);
  // A controller's annotation is not meant for its GET routes, such as a webhook's handshake.
  const asks = (key: unknown): boolean =>
    Reflect.getMetadata(key, route.method) !== undefined ||
    (takesBody(route.method) && route.handler.getMetadata(key) !== undefined);
  const forResponses = having('beforeBodyWrite').flatMap(annotationsOf);
  const skipped = having('beforeBodyRead').find((each) =>
    annotationsOf(each).some((key) => asks(key) && !forResponses.includes(key)),
  );
  if (!skipped) return;
  throw new ScopeError(
    `${route.label} is annotated for ${skipped.type.name}, whose beforeBodyRead() would not run, ` +
      'since the handler has no @Body() parameter.\nAdd one, even if it is unused, or move the annotation.',
  );
}
