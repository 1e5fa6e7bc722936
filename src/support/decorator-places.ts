import { classOfTarget, warnAtBoot } from './decorator-checks.js';

/** Where a decorator can stand. */
export type Place =
  | 'class'
  | 'method'
  | 'property'
  | 'accessor'
  | 'parameter'
  | 'constructor parameter'
  | 'static member';

/** What a decorator is called with, wherever it stands. */
export type DecoratorArguments = [target: object, key?: string | symbol, detail?: unknown];

export function placeOf([target, key, detail]: DecoratorArguments): Place {
  if (key === undefined) return typeof detail === 'number' ? 'constructor parameter' : 'class';
  if (typeof target === 'function') return 'static member';
  if (typeof detail === 'number') return 'parameter';
  if (detail === undefined) return 'property';
  return typeof (detail as PropertyDescriptor).value === 'function' ? 'method' : 'accessor';
}

/**
 * Whether a decorator stands in one of `places`. If not, that is noted on the class, and each
 * application that uses the class warns at boot. Throwing here would stop all that import it.
 */
export function isInPlace(
  decorator: string,
  places: readonly Place[],
  fix: string,
  args: DecoratorArguments,
): boolean {
  const place = placeOf(args);
  if (places.includes(place)) return true;
  const [target, key] = args;
  const owner = classOfTarget(target);
  const name = key === undefined ? owner.name : `${owner.name}.${String(key)}`;
  const where = place.endsWith('parameter') ? `a ${place} of ${name}` : `the ${place} ${name}`;
  const note = `${decorator} is on ${where}, where it does not work.\n${fix}`;
  warnAtBoot(target, note);
  return false;
}
