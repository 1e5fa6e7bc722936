import { andThen } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import type { ProviderNode } from '../internals/nest-container.js';
import { findMarked, type Marked } from '../routes/controller-advice.js';
import type { MethodParameter } from '../routes/handler-method.js';
import type { Route, RouteFeature, Step } from '../routes/route.js';
import { isSupported } from '../routes/supports.js';
import { scopeSettingsOf } from '../beans/bean-definition.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { instanceOf } from '../beans/container.js';
import { nameOf } from '../beans/tokens.js';
import { type ArgumentBinding, bindingOf } from './argument-binding.js';
import { ARGUMENT_RESOLVER, type HandlerMethodArgumentResolver } from './argument-resolver.js';
import { type ResolveOptions, validateArgument } from './resolve.decorator.js';

/** Finds the resolver of each decorated parameter. */
export class ArgumentsFeature implements RouteFeature {
  #offered: Marked<HandlerMethodArgumentResolver, { order?: number }>[] | undefined;

  constructor(private readonly registry: BeanRegistry) {}

  configure(route: Route): void {
    for (const { factory, index, type } of route.parameters) {
      const binding = bindingOf(factory);
      if (!binding) continue;
      const parameter = { ...route.handler, index, type, data: binding.data };
      const resolve = binding.resolver
        ? this.#named(route, parameter, binding)
        : this.#chosen(route, parameter);
      route.resolvers.set(binding, resolve);
      if (route.kind !== 'http') continue;
      // Ahead of all pipes, so that a 401 comes before a 400.
      route.beforePipes.push((context) =>
        andThen(resolve(context), (value) => void context.setSlot(binding, value)),
      );
    }
  }

  #named(route: Route, parameter: MethodParameter, binding: ArgumentBinding): Step {
    const subject = subjectOf(route, parameter);
    const node = this.registry.container.require(binding.resolver!, subject, route.node.host);
    const resolver = instanceOf<HandlerMethodArgumentResolver>(node, subject);
    if ('supportsParameter' in resolver && !supports(resolver, node, parameter)) {
      throw new ScopeError(
        `${subject} uses ${nameOf(node.token)}, whose supportsParameter() refuses it.\n` +
          "Change the parameter's type, or use another decorator.",
      );
    }
    return stepFor(route, node, resolver, parameter);
  }

  #chosen(route: Route, declared: MethodParameter): Step {
    const { validate, type = declared.type } = declared.data as ResolveOptions;
    const parameter = { ...declared, type };
    const offer = this.#offers().find(({ instance, node }) => supports(instance, node, parameter));
    const resolve = offer
      ? stepFor(route, offer.node, offer.instance, parameter)
      : this.#beanFor(route, parameter);
    if (!validate) return resolve;
    return (context) =>
      andThen(resolve(context), (value) => validateArgument(value, type, validate));
  }

  #offers(): Marked<HandlerMethodArgumentResolver, { order?: number }>[] {
    this.#offered ??= findMarked(this.registry.container, ARGUMENT_RESOLVER, '@ArgumentResolver()');
    return this.#offered.filter(({ instance }) => 'supportsParameter' in instance);
  }

  #beanFor(route: Route, parameter: MethodParameter): Step {
    const subject = subjectOf(route, parameter);
    const node = this.registry.container.findVisible(route.node.host, parameter.type);
    const bean = node && this.registry.beanOf(node);
    if (node) route.collaborators.add(node);
    if (bean) return () => bean.resolve();
    // A test has replaced the scoped bean with a value.
    if (node && scopeSettingsOf(parameter.type)) return () => instanceOf(node, subject);
    throw new ScopeError(
      `${subject} has @Resolve(), but no @ArgumentResolver() supports it, and ${route.node.host.name} ` +
        `sees no scoped bean of the type ${nameOf(parameter.type)}.\n` +
        'Provide one of these. If the type is erased, as in BindingResult<T>, pass @Resolve({ type }).',
    );
  }
}

function subjectOf(route: Route, { index }: MethodParameter): string {
  return `Parameter ${index} of ${route.label}`;
}

function supports(
  resolver: HandlerMethodArgumentResolver,
  node: ProviderNode,
  parameter: MethodParameter,
): boolean {
  return isSupported(
    resolver.supportsParameter!(parameter),
    `${nameOf(node.token)}.supportsParameter()`,
  );
}

function stepFor(
  route: Route,
  node: ProviderNode,
  resolver: HandlerMethodArgumentResolver,
  parameter: MethodParameter,
): Step {
  if (!('resolveArgument' in resolver)) {
    throw new ScopeError(
      `${nameOf(node.token)} is used as an argument resolver.\nGive it a resolveArgument() method.`,
    );
  }
  route.collaborators.add(node);
  return (context) => resolver.resolveArgument(parameter, context, parameter.data);
}
