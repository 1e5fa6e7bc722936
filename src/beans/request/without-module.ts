import { type BeanDefinition, dependenciesOf } from '../bean-definition.js';
import type { Container } from '../container.js';
import { moduleMissingError, nameOf } from '../tokens.js';
import { mockedRequestIn } from './injected-request.js';

/**
 * Builds a bean where there is no ScopeModule. That is right only in a unit test which provides
 * `REQUEST` itself: it has one request, and so needs one plain instance, as Nest would give it.
 */
export function buildWithoutModule(
  definition: BeanDefinition,
  container: Container,
  supplied: readonly unknown[],
): unknown {
  const { token, scope, useClass, useFactory } = definition;
  const dependencies = dependenciesOf(definition);
  const request = scope === 'request' && mockedRequestIn(container);
  if (!request || dependencies.some(({ deferred }) => deferred))
    throw moduleMissingError(`${nameOf(token)} is ${scope}-scoped, so it`);

  const values = dependencies.map(({ isRequest }, index) =>
    isRequest ? request : supplied[index],
  );
  if (!useClass) return useFactory!(...(values as never[]));
  const instance: { onScopeInit?(): unknown } = new useClass(
    ...values.filter((_value, index) => dependencies[index]!.property === undefined),
  );
  for (const [index, { property }] of dependencies.entries()) {
    if (property !== undefined && values[index] !== undefined)
      Reflect.set(instance, property, values[index]);
  }
  return Promise.resolve(instance.onScopeInit?.()).then(() => instance);
}
