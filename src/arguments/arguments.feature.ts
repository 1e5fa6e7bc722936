import { andThen } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import type { ProviderNode } from '../internals/nest/container.js';
import { type DeclaredParameter, parameterTypesOf } from '../internals/nest/parameters.js';
import { RequestContext } from '../context/request-context.js';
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

/** A route or an exception handler, as far as its arguments are concerned. */
type Site = Pick<Route, 'node' | 'handler' | 'label' | 'collaborators'>;

/** Finds the resolver of each decorated parameter. */
export class ArgumentsFeature implements RouteFeature {
  #offered: Marked<HandlerMethodArgumentResolver, { order?: number }>[] | undefined;

  constructor(private readonly registry: BeanRegistry) {}

  configure(route: Route): void {
    for (const declared of route.parameters) {
      const binding = bindingOf(declared.factory);
      if (!binding) continue;
      const resolve = this.#stepFor(route, declared, binding, false);
      route.resolvers.set(binding, resolve);
      if (route.kind !== 'http') continue;
      if (binding.pick) {
        // Past the pipes, which would await Fastify's reply, and so wait for its answer.
        route.beforeHandler.push((context, args) => void (args[declared.index] = resolve(context)));
        continue;
      }
      // Ahead of all pipes, so that a 401 comes before a 400.
      route.beforePipes.push((context) =>
        andThen(resolve(context), (value) => void context.setSlot(binding, value)),
      );
    }
    if (route.kind === 'http') this.#warnOfUndecorated(route);
  }

  /** How to resolve an exception handler's parameter, if its decorator is one of ours. */
  forExceptionHandler(site: Site, declared: DeclaredParameter): Step | undefined {
    const binding = bindingOf(declared.factory);
    return binding && this.#stepFor(site, declared, binding, true);
  }

  #stepFor(
    site: Site,
    { index, type }: DeclaredParameter,
    binding: ArgumentBinding,
    lenient: boolean,
  ): Step {
    const data = (lenient ? binding.lenientData : undefined) ?? binding.data;
    const parameter = { ...site.handler, index, type, data };
    const { pick, resolver } = binding;
    const subject = subjectOf(site, parameter);
    if (pick) return (context) => pick(context, subject, lenient);
    return resolver ? this.#named(site, parameter, binding) : this.#chosen(site, parameter);
  }

  /** Spring would resolve such a parameter by its type. Nest passes `undefined`. */
  #warnOfUndecorated(route: Route): void {
    const { controller, methodName } = route.handler;
    const types = parameterTypesOf(controller.prototype as object, methodName);
    // A function's length ends at its first parameter with a default value.
    for (const [index, type] of types.slice(0, route.method.length).entries()) {
      if (route.parameters.some((each) => each.index === index)) continue;
      const parameter = { ...route.handler, index, type, data: {} };
      const fix =
        type === (RequestContext as unknown)
          ? 'Use RequestContextHolder.current() in the method.'
          : this.#isResolvable(parameter) && 'Put @Resolve() on it.';
      if (!fix) continue;
      this.registry.warnings.add(
        `${subjectOf(route, parameter)} has no decorator, so it is undefined.\n${fix}`,
      );
    }
  }

  #isResolvable(parameter: MethodParameter): boolean {
    if (scopeSettingsOf(parameter.type)) return true;
    try {
      return this.#offers().some(({ instance, node }) => supports(instance, node, parameter));
    } catch {
      // No resolver is obliged to cope with a parameter that asks for none.
      return false;
    }
  }

  #named(site: Site, parameter: MethodParameter, binding: ArgumentBinding): Step {
    const subject = subjectOf(site, parameter);
    const node = this.registry.container.require(binding.resolver!, subject, site.node.host);
    const resolver = instanceOf<HandlerMethodArgumentResolver>(node, subject);
    if ('supportsParameter' in resolver && !supports(resolver, node, parameter)) {
      throw new ScopeError(
        `${subject} uses ${nameOf(node.token)}, whose supportsParameter() refuses it.\n` +
          "Change the parameter's type, or use another decorator.",
      );
    }
    return callOf(site, node, resolver, parameter);
  }

  #chosen(site: Site, declared: MethodParameter): Step {
    const { validate, type = declared.type } = declared.data as ResolveOptions;
    const parameter = { ...declared, type };
    const offer = this.#offers().find(({ instance, node }) => supports(instance, node, parameter));
    const resolve = offer
      ? callOf(site, offer.node, offer.instance, parameter)
      : this.#beanFor(site, parameter);
    if (!validate) return resolve;
    return (context) =>
      andThen(resolve(context), (value) => validateArgument(value, type, validate));
  }

  #offers(): Marked<HandlerMethodArgumentResolver, { order?: number }>[] {
    this.#offered ??= findMarked(this.registry.container, ARGUMENT_RESOLVER, '@ArgumentResolver()');
    return this.#offered.filter(({ instance }) => 'supportsParameter' in instance);
  }

  #beanFor(site: Site, parameter: MethodParameter): Step {
    const subject = subjectOf(site, parameter);
    const node = this.registry.container.findVisible(site.node.host, parameter.type);
    const bean = node && this.registry.beanOf(node);
    if (node) site.collaborators.add(node);
    if (bean) return () => bean.resolve();
    // A test has replaced the scoped bean with a value.
    if (node && scopeSettingsOf(parameter.type)) return () => instanceOf(node, subject);
    throw new ScopeError(
      `${subject} has @Resolve(), but no @ArgumentResolver() supports it, and ${site.node.host.name} ` +
        `sees no scoped bean of the type ${nameOf(parameter.type)}.\n` +
        'Provide one of these. If the type is erased, as in BindingResult<T>, pass @Resolve({ type }).',
    );
  }
}

function subjectOf(site: Site, { index }: MethodParameter): string {
  return `Parameter ${index} of ${site.label}`;
}

function supports(
  resolver: HandlerMethodArgumentResolver,
  node: ProviderNode,
  parameter: MethodParameter,
): boolean {
  return isSupported(resolver, nameOf(node.token), 'supportsParameter', parameter);
}

function callOf(
  site: Site,
  node: ProviderNode,
  resolver: HandlerMethodArgumentResolver,
  parameter: MethodParameter,
): Step {
  if (!('resolveArgument' in resolver)) {
    throw new ScopeError(
      `${nameOf(node.token)} is used as an argument resolver.\nGive it a resolveArgument() method.`,
    );
  }
  site.collaborators.add(node);
  return (context) => resolver.resolveArgument(parameter, context, parameter.data);
}
