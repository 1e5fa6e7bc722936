import { inspect } from 'node:util';
import { isObject } from './awaitable.js';
import { ScopeError } from './errors.js';

export interface Check {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

export const check = (expected: string, accepts: (value: unknown) => boolean): Check => ({
  expected,
  accepts,
});

export const oneOf = (...choices: unknown[]): Check =>
  check(choices.map((choice) => inspect(choice)).join(' or '), (value) => choices.includes(value));

export const listOf = (item: Check): Check =>
  check(
    `an array in which each item is ${item.expected}`,
    (value) => Array.isArray(value) && value.every((each) => item.accepts(each)),
  );

export const isFlag = oneOf(true, false);
export const isFunction = check('a function', (value) => typeof value === 'function');
export const isClass = check(
  'a class (a circular import leaves it undefined)',
  (value) => typeof value === 'function',
);
export const isRecord = check('an object', (value) => isObject(value) && !Array.isArray(value));
export const isText = check(
  'a non-empty string',
  (value) => typeof value === 'string' && value !== '',
);
export const isNumber = check('a number', Number.isFinite);
export const isCount = check(
  'a whole number above 0',
  (value) => Number.isSafeInteger(value) && (value as number) > 0,
);
export const isDuration = check(
  'a number of milliseconds above 0',
  (value) => typeof value === 'number' && value > 0,
);
export const isToken = check(
  'a class, string or symbol (a circular import leaves it undefined)',
  (value) => ['function', 'string', 'symbol'].includes(typeof value),
);

export function checkValue(subject: string, value: unknown, rule: Check): void {
  if (rule.accepts(value)) return;
  throw new ScopeError(
    `${subject} must be ${rule.expected}, but is ${inspect(value, { depth: 0 })}.`,
  );
}

/** Refuses unknown options, and known ones with a bad value. An undefined value is left out. */
export function checkOptions<T extends object>(
  owner: string,
  options: T,
  rules: Record<keyof T, Check>,
): void {
  checkValue(`${owner}: the options`, options, isRecord);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(', ');
      throw new ScopeError(`${owner} has no option "${name}". Its options are: ${known}.`);
    }
    if (value !== undefined) checkValue(`${owner}: "${name}"`, value, rules[name as keyof T]);
  }
}
