import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { takesBody } from '../internals/nest/handlers.js';
import { isReadOnly } from '../internals/nest/results.js';
import { type Advice, annotationsOf, covers } from '../routes/controller-advice.js';
import type { Route } from '../routes/route.js';
import { isSupported } from '../routes/supports.js';

/**
 * For a route with no `@Body()`, where no request advice runs. If `beforeBodyRead` is meant for it,
 * a route that looks signed would be open. An annotation that can mean nothing else fails the boot.
 */
export function reportSkippedAdvice(
  route: Route,
  advice: readonly Advice[],
  warnings: BootWarnings,
): void {
  const having = (method: string): Advice[] => advice.filter(({ instance }) => method in instance);
  // A controller's annotation is not meant for its GET routes, such as a webhook's handshake.
  const asks = (key: unknown): boolean =>
    Reflect.getMetadata(key, route.method) !== undefined ||
    (takesBody(route.method) && route.handler.getMetadata(key) !== undefined);
  const forResponses = having('beforeBodyWrite').flatMap(annotationsOf);
  const cause = 'whose beforeBodyRead() would not run, since the handler has no @Body() parameter.';
  for (const each of having('beforeBodyRead')) {
    if (annotationsOf(each).some((key) => asks(key) && !forResponses.includes(key))) {
      throw new ScopeError(
        `${route.label} is annotated for ${each.type.name}, ${cause}\n` +
          'Add one, even if it is unused, or move the annotation.',
      );
    }
    if (isReadOnly(route.method) || !covers(each, route.handler) || declines(each, route)) continue;
    warnings.add(
      `${route.label} is covered by ${each.type.name}, ${cause}\n` +
        'Add one, even if it is unused. If the route needs no such advice, have supports() return ' +
        'false for a parameter whose index is -1.',
    );
  }
}

function declines({ instance, type }: Advice, { handler }: Route): boolean {
  if (!('supports' in instance)) return false;
  try {
    return !isSupported(instance, type.name, 'supports', {
      ...handler,
      index: -1,
      type: undefined,
    });
  } catch {
    // It expects a type, so it selects by the DTO, and this route has none.
    return true;
  }
}
