import { BadRequestException, UnauthorizedException } from '@nestjs/common';
import { andThen, type Awaitable, isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import type { Fields } from './field-access.js';
import type { FillRule } from './fill-rule.js';
import { traitsOf } from './value-sources.js';

/** What the sources have given in one request, so that a later pass need not ask them again. */
export class SourceValues {
  readonly #given = new Map<FillRule, unknown[]>();
  /** Stands for the request in an object that may outlive it. */
  readonly token = {};
  /** The objects among the values. They are the server's, so nothing in them is filled. */
  objects: Set<unknown> | undefined;
  /** Where those objects stand in the plain body. */
  places: { target: Fields; key: string; value: object }[] | undefined;
  /** The objects that were read as a dictionary of DTOs. */
  dictionaries: Set<unknown> | undefined;
  /** Text that stood in place of a DTO, and was let through for a `@Transform()` to parse. */
  texts: Set<unknown> | undefined;

  constructor(readonly context: Context) {}

  applies({ methods }: FillRule): boolean {
    return methods?.includes(this.context.request.method) ?? true;
  }

  /** The value for one more object. */
  next(rule: FillRule): Awaitable<unknown> {
    const known = this.#given.get(rule);
    if (known && !traitsOf(rule.source).perObject) return known[0];
    return andThen(rule.source(this.context), (given) => {
      const value = convert(rule, given ?? undefined);
      if (!this.#given.get(rule)?.push(value)) this.#given.set(rule, [value]);
      if (isObject(value)) (this.objects ??= new Set()).add(value);
      return value;
    });
  }

  givenFor(rule: FillRule): readonly unknown[] {
    return this.#given.get(rule) ?? [];
  }
}

/** Hands out, once each, the values of sources that give one for each object. */
export class Claims {
  readonly #free = new Map<FillRule, Map<unknown, number>>();

  constructor(private readonly values: SourceValues) {}

  take(rule: FillRule, value: unknown): boolean {
    const free = this.#freeFor(rule);
    const count = free.get(value);
    if (count === undefined) return false;
    if (count > 1) free.set(value, count - 1);
    else free.delete(value);
    return true;
  }

  /** A source does not see its object, so any value that no object holds will do. */
  takeAny(rule: FillRule): Awaitable<unknown> {
    const { done, value } = this.#freeFor(rule).keys().next();
    return !done && this.take(rule, value) ? value : this.values.next(rule);
  }

  #freeFor(rule: FillRule): Map<unknown, number> {
    let free = this.#free.get(rule);
    if (!free) {
      this.#free.set(rule, (free = new Map()));
      for (const value of this.values.givenFor(rule)) free.set(value, (free.get(value) ?? 0) + 1);
    }
    return free;
  }
}

function convert({ source, field, ifMissing, conversion }: FillRule, value: unknown): unknown {
  const { needs, unauthorized } = traitsOf(source);
  if (value === undefined && ifMissing === 'fail') {
    const message = `The field "${field}" needs ${needs}.`;
    throw unauthorized ? new UnauthorizedException(message) : new BadRequestException(message);
  }
  if (!conversion || typeof value !== 'string') return value;
  const converted = conversion.read(value.trim());
  if (converted !== undefined) return converted;
  throw new BadRequestException(
    `The field "${field}" needs ${needs}, which must be ${conversion.expected}.`,
  );
}
