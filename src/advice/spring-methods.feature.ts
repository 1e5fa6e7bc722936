import type { Type } from '@nestjs/common';
import type { HandlerKind } from '../internals/nest/handlers.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { classOf } from '../beans/container.js';
import { type Advice, REQUEST_ADVICE_METHODS } from '../routes/controller-advice.js';
import type { RouteFeature } from '../routes/route.js';

/** For each method that Spring calls and we do not, what to write instead. */
type Replacements = Record<string, string>;

const ORDERED: Replacements = { getOrder: "Give its decorator the option 'order'." };

const INTERCEPTOR: Replacements = {
  preHandle: 'Use a guard.',
  postHandle: 'Use an interceptor, or beforeBodyWrite() in an advice.',
  afterCompletion: 'Use context.onComplete().',
};

const ON_ADVICE: Replacements = {
  ...ORDERED,
  ...INTERCEPTOR,
  initBinder: 'Use a pipe, or afterBodyRead().',
  resolveException: 'Use a method with @ExceptionHandler().',
  handleExceptionInternal: 'Use a method with @ExceptionHandler(HttpException).',
  handleMethodArgumentNotValid: 'Use a method with @ExceptionHandler(BadRequestException).',
  handleHttpMessageNotReadable: 'Use a method with @ExceptionHandler(BadRequestException).',
  supportsReturnType: 'Call it supportsResponse().',
  handleReturnValue: 'Use beforeBodyWrite().',
};

const ON_INIT: Replacements = {
  afterPropertiesSet: 'Call it onScopeInit().',
  postConstruct: 'Call it onScopeInit().',
};

const ON_DESTROY: Replacements = {
  destroy: 'Call it from onScopeDestroy().',
  preDestroy: 'Call it onScopeDestroy().',
};

/** Spring's methods of these names take more, so a port would find the wrong value in each. */
const PARAMETERS: Record<string, readonly string[]> = {
  supports: ['parameter'],
  beforeBodyRead: ['input', 'parameter', 'context'],
  afterBodyRead: ['body', 'parameter', 'context'],
  handleEmptyBody: ['body', 'parameter', 'context'],
  beforeBodyWrite: ['body', 'handler', 'context'],
  resolveArgument: ['parameter', 'context', 'data'],
};

/** Warns of each method that a port from Spring has kept, and that is not called as it was there. */
export class SpringMethods implements RouteFeature {
  #scanned = false;

  constructor(
    private readonly registry: BeanRegistry,
    private readonly advice: () => readonly Advice[],
    private readonly isOfferedResolver: (type: Type) => boolean,
    private readonly handlesExceptions: (type: Type, methodName: string) => boolean,
  ) {}

  configure(): void {}

  finish(kind: HandlerKind): void {
    if (kind === 'http') for (const advice of this.advice()) this.#checkAdvice(advice);
    if (this.#scanned) return;
    this.#scanned = true;
    for (const { definition } of this.registry.beans)
      if (definition.useClass) this.#checkBean(definition.useClass, Boolean(definition.dispose));
    for (const node of this.registry.container.providers()) {
      const type = classOf(node);
      if (type && has(type, 'resolveArgument')) this.#checkResolver(type);
    }
  }

  #checkAdvice({ type, instance }: Advice): void {
    const { warnings } = this.registry;
    this.#warnOfUncalled(type, ON_ADVICE);
    for (const name of Object.keys(PARAMETERS)) {
      if (name === 'resolveArgument') continue;
      this.#checkParameters(type, name);
      if (name in type && !(name in instance))
        warnings.add(`${type.name}.${name}() is static, so it is never called.\nRemove "static".`);
    }
    const reads = REQUEST_ADVICE_METHODS.some((name) => name in instance);
    const writes = 'beforeBodyWrite' in instance;
    if ('supportsResponse' in instance && !writes) {
      warnings.add(
        `${type.name} has supportsResponse() without beforeBodyWrite(), so it selects nothing.\n` +
          "Use supports() for requests, and the decorator's options for exception handlers.",
      );
    }
    if (!('supports' in instance)) return;
    if (!reads && !writes) {
      warnings.add(
        `${type.name}.supports() is never asked, since it does not select exception handlers.\n` +
          'Use @ControllerAdvice({ controllers, annotatedWith }), or rethrow the error to decline it.',
      );
    } else if (reads && writes && !('supportsResponse' in instance)) {
      warnings.add(
        `${type.name}.supports() selects only its request advice, so beforeBodyWrite() runs on every ` +
          'route that the advice covers.\nAdd supportsResponse(handler), even if it returns true.',
      );
    }
  }

  #checkResolver(type: Type): void {
    const offered = this.isOfferedResolver(type);
    const selects = has(type, 'supportsParameter');
    if (offered || selects) this.#checkParameters(type, 'resolveArgument');
    if (!offered) return;
    this.#warnOfUncalled(type, ORDERED);
    if (!selects) this.#warnOfUncalled(type, { supports: 'Call it supportsParameter().' });
  }

  #checkBean(type: Type, hasDisposer: boolean): void {
    if (!has(type, 'onScopeInit')) this.#warnOfUncalled(type, ON_INIT);
    const disposers = ['onScopeDestroy', Symbol.asyncDispose, Symbol.dispose];
    if (!hasDisposer && !disposers.some((name) => has(type, name)))
      this.#warnOfUncalled(type, ON_DESTROY);
  }

  #warnOfUncalled(type: Type, replacements: Replacements): void {
    for (const [name, fix] of Object.entries(replacements)) {
      if (!has(type, name) || this.handlesExceptions(type, name)) continue;
      this.registry.warnings.add(
        `${type.name} has ${name}(), which Spring would call, but nothing here does.\n${fix}`,
      );
    }
  }

  #checkParameters(type: Type, name: string): void {
    const given = PARAMETERS[name]!;
    const method = has(type, name) && (Reflect.get(type.prototype as object, name) as Function);
    if (!method || method.length <= given.length) return;
    this.registry.warnings.add(
      `${type.name}.${name}() takes ${method.length} parameters, which are not the ones that it is ` +
        `given.\nWrite it as ${name}(${given.join(', ')}).`,
    );
  }
}

function has(type: Type, name: PropertyKey): boolean {
  return name in type.prototype;
}
