// Decorators run before there is an application to warn. They leave a check on their class, and
// each application runs those of its own classes at boot.

/** Gives a warning or nothing. `type` is the class that the application uses, perhaps a subclass. */
export type DecoratorCheck = (type: Function) => string | undefined;

const CHECKS = Symbol.for('nestjs-spring-scopes/decorator-checks');

/** The class that a decorator's `target` is, or is the prototype of. */
export function classOfTarget(target: object): Function {
  return typeof target === 'function' ? target : target.constructor;
}

/** Says in words where a decorator stands, given the arguments that it was called with. */
export function placeOf(target: object, key?: string | symbol, detail?: unknown): string {
  const { name } = classOfTarget(target);
  const member = `${name}.${String(key ?? 'constructor')}`;
  if (typeof detail === 'number') return `parameter ${detail} of ${member}()`;
  return key === undefined ? `the class ${name}` : member;
}

function checksOf(type: Function): DecoratorCheck[] {
  return (Reflect.getMetadata(CHECKS, type) as DecoratorCheck[] | undefined) ?? [];
}

export function checkAtBoot(target: object, check: DecoratorCheck): void {
  const type = classOfTarget(target);
  Reflect.defineMetadata(CHECKS, [...checksOf(type), check], type);
}

export function warnAtBoot(target: object, message: string): void {
  checkAtBoot(target, () => message);
}

export function decoratorWarningsOf(type: Function): string[] {
  return checksOf(type).flatMap((check) => check(type) ?? []);
}
