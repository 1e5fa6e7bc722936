import type { Type } from '@nestjs/common';
import { EventEmitter } from 'node:events';
import { andThen, type Awaitable, inTurn, isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import { wrongShapeError } from '../routes/body/body-errors.js';
import type { AddedObjects } from './added-objects.js';
import { checkDepth, isBlank, isDictionary } from './body-filler.js';
import { classOfObject, dataOf, type Fields, itemsOf, store } from './field-access.js';
import { defaultFor, valueFor } from './field-value.js';
import type { FillPlan, FillPlans, PlannedChild, PlannedField } from './fill-plan.js';
import type { PlainScan } from './plain-scan.js';
import type { Claims, SourceValues } from './source-values.js';
import { traitsOf } from './value-sources.js';

/** A value to look at, and what is known of its place. */
interface Visit {
  readonly value: unknown;
  /** What stood in this place one stage earlier. It may have had a class that `value` has lost. */
  readonly earlier: unknown;
  readonly depth: number;
  /** Gives the plan for a parameter's own value, from its class. */
  readonly root?: (type: Type | undefined) => FillPlan;
  readonly child?: PlannedChild | undefined;
  readonly parent?: Fields | undefined;
  readonly isItem?: boolean;
  /** It may be a DTO of a dictionary or a DTO's own data, so fields are replaced and none is added. */
  readonly doubtful?: boolean | undefined;
  /** A pipe has put it where the body had nothing, so it may be stored data, such as an entity. */
  readonly added?: boolean | undefined;
}

interface Due {
  readonly target: Fields;
  readonly field: PlannedField;
  readonly keys: readonly string[];
  readonly type: Type | undefined;
  readonly earlier: unknown;
  readonly added: boolean | undefined;
}

/** The request for which each object was filled. */
const filledFor = new WeakMap<object, object>();

/**
 * Sets the server's values in what a pipe has built, in place. It goes by each object's own class
 * as well as by the plan, and keeps its own stack, since data that is no DTO may nest to any depth.
 */
export class ArgumentFiller {
  readonly #visits: Visit[] = [];
  readonly #seen = new Map<object, unknown[]>();
  #due: Due[] = [];
  /** Visits that must wait for the fields that choose their class. */
  #later: Visit[] = [];

  constructor(
    private readonly plans: FillPlans,
    private readonly values: SourceValues,
    private readonly claims: Claims,
    private readonly scan: PlainScan,
    /** Left out after a ValidationPipe, which loads nothing. */
    private readonly addedObjects?: AddedObjects,
  ) {}

  add(value: unknown, earlier: unknown, root: NonNullable<Visit['root']>): void {
    this.#visits.push({ value, earlier, root, depth: 0 });
  }

  run(): Awaitable<void> {
    for (const visit of this.#visits) this.#visit(visit);
    this.#visits.length = 0;
    const open = this.#due.filter((due) => !this.#keepsItsValue(due));
    this.#due = [];
    const done = inTurn(open, (due) => {
      const { rule } = due.field;
      const perObject = traitsOf(rule.source).perObject;
      return andThen(perObject ? this.claims.takeAny(rule) : this.values.next(rule), (value) =>
        this.#set(due, value),
      );
    });
    return andThen(done, () => {
      if (this.#later.length === 0) return undefined;
      for (const visit of this.#later) this.#visits.push(visit);
      this.#later = [];
      return this.run();
    });
  }

  #visit(visit: Visit): void {
    const { value, child } = visit;
    if (child && this.values.texts?.has(value))
      throw wrongShapeError(child.keys[0]!, 'an object', value);
    if (!isObject(value) || this.values.objects?.has(value)) return;
    const { earlier } = visit;
    const isPlanned = child !== undefined || visit.root !== undefined;
    if (!isPlanned && this.scan.isPlain(value) && (earlier === value || this.scan.isPlain(earlier)))
      return;
    // A socket, stream or connection leads to the bodies of other requests.
    if (ArrayBuffer.isView(value) || value instanceof EventEmitter) return;
    const isList = Array.isArray(value) || value instanceof Set;
    if (isList || value instanceof Map || (child?.isMap && !visit.isItem))
      this.#visitItems(visit, value, isList);
    else this.#visitObject(visit, value);
  }

  #isNew(value: object, reading: unknown): boolean {
    const readings = this.#seen.get(value);
    if (readings?.includes(reading)) return false;
    if (!readings?.push(reading)) this.#seen.set(value, [reading]);
    return true;
  }

  #visitItems(visit: Visit, value: object, isList: boolean): void {
    if (!this.#isNew(value, visit.child ?? visit.root)) return;
    const earlier = visit.earlier instanceof Set ? [...visit.earlier] : visit.earlier;
    const add = (item: unknown, key: unknown): void => {
      if (!isObject(item) && !this.values.texts) return;
      const before: unknown =
        earlier instanceof Map ? earlier.get(key) : dataOf(earlier, key as string);
      this.#visits.push({ ...visit, value: item, earlier: before, isItem: true });
    };
    if (isList) (Array.isArray(value) ? itemsOf(value) : [...(value as Set<unknown>)]).forEach(add);
    else if (value instanceof Map) value.forEach(add);
    else for (const key of Object.keys(value)) add(dataOf(value, key), key);
  }

  #visitObject(visit: Visit, target: Fields): void {
    const { child, earlier, depth, parent, root, doubtful, added } = visit;
    const own = classOfObject(target);
    const built = own ?? (isObject(earlier) ? classOfObject(earlier) : undefined);
    const named = built && child?.dynamic ? undefined : child?.typeOf(target, parent!);
    const type = built ?? named;
    const plan = root ? root(built) : this.plans.joined(built, named);
    if (!this.#isNew(target, plan)) return;
    if (plan.fields.length > 0) checkDepth(depth);

    const loose = child?.loose && named && (!built || built === named) ? child : undefined;
    const marks = this.values.dictionaries;
    // What was sent tells best, since it has none of the class's defaults.
    const sent = isObject(earlier) ? earlier : target;
    if (
      loose &&
      (marks?.has(sent) ||
        marks?.has(target) ||
        isDictionary(sent, plan, loose.mayBeEmpty && !visit.isItem))
    ) {
      (this.values.dictionaries ??= new Set()).add(target);
      return this.#visitEntries(visit, target);
    }
    const replaced = this.#noteFields(visit, target, plan, type, own !== undefined);
    const below = depth + (plan.fields.length > 0 || child ? 1 : 0);
    for (const each of plan.children) {
      const before = firstOf(earlier, each.keys);
      for (const key of own ? [each.property] : each.keys) {
        if (replaced.includes(key)) continue;
        // A getter runs only where a rule is known to lie behind it.
        const value = own && this.plans.mustFill(each) ? target[key] : dataOf(target, key);
        const next = {
          value,
          earlier: before,
          child: each,
          parent: target,
          depth: below,
          doubtful,
          added,
        };
        (each.dynamic ? this.#later : this.#visits).push(next);
        replaced.push(key);
      }
    }
    for (const key of Object.keys(target)) {
      const value = dataOf(target, key);
      if (!isObject(value) || replaced.includes(key)) continue;
      const stray = loose && (loose.mayBeEmpty || !plan.objectKeys.has(key));
      const before = dataOf(earlier, key);
      const isAdded = added || (isObject(earlier) && before === undefined);
      this.#visits.push(
        stray
          ? { value, earlier: before, depth, child, parent, doubtful: true }
          : { value, earlier: before, depth: below, added: isAdded },
      );
    }
  }

  #visitEntries(visit: Visit, dictionary: Fields): void {
    for (const key of Object.keys(dictionary)) {
      const earlier = dataOf(visit.earlier, key);
      // class-transformer gives a dictionary the defaults of its DTO, which are no entries.
      if (isObject(visit.earlier) && earlier === undefined) continue;
      this.#visits.push({ ...visit, value: dataOf(dictionary, key), earlier, isItem: true });
    }
  }

  /** Notes the fields to set, and returns their keys. */
  #noteFields(
    visit: Visit,
    target: Fields,
    plan: FillPlan,
    type: Type | undefined,
    isInstance: boolean,
  ): string[] {
    const replaced: string[] = [];
    if (plan.fields.length === 0) return replaced;
    const owner = filledFor.get(target);
    if (owner && owner !== this.values.token) {
      throw new ScopeError(
        `One ${type?.name ?? 'object'} with a filling rule is in the bodies of two requests.\n` +
          'Have the pipe, default or @Transform() that supplies it make a new one each time.',
      );
    }
    if (!owner) filledFor.set(target, this.values.token);
    for (const field of plan.fields) {
      const { rule } = field;
      const rivals = plan.fields.filter((each) => each.rule.field === rule.field);
      if (field !== this.#deciding(rivals)) continue;
      const present = field.keys.filter((key) => Object.hasOwn(target, key));
      if (visit.doubtful && present.length === 0) continue;
      const keys = isInstance ? [rule.field] : present.length > 0 ? present : [field.keys[0]!];
      const earlier = firstOf(visit.earlier, field.keys);
      const due = { target, field, keys, type, earlier, added: visit.added };
      const isClients =
        rule.mode === 'ifBlank' &&
        !this.values.objects?.has(earlier) &&
        keys.some((key) => !isBlank(target[key]));
      if (!this.values.applies(rule)) this.#clear(due);
      else if (isClients) continue;
      else this.#due.push(due);
      replaced.push(...keys);
    }
    return replaced;
  }

  /** Of several rules for one field, the last that applies, and one that overwrites before any other. */
  #deciding(rivals: PlannedField[]): PlannedField | undefined {
    if (rivals.length === 1) return rivals[0];
    const applying = rivals.filter(({ rule }) => this.values.applies(rule));
    return (
      applying.findLast(({ rule }) => rule.mode === 'overwrite') ?? applying.at(-1) ?? rivals[0]
    );
  }

  /** Gives an object back the value that its source has already given for it. */
  #keepsItsValue(due: Due): boolean {
    const { rule } = due.field;
    if (!traitsOf(rule.source).perObject) return false;
    for (const value of [due.target[due.keys[0]!], due.earlier]) {
      if (value === undefined || !this.claims.take(rule, value)) continue;
      this.#set(due, value);
      return true;
    }
    return false;
  }

  #set(due: Due, value: unknown): void {
    const { target, keys, field } = due;
    if (value !== undefined) {
      for (const key of keys) this.#replace(due, key, valueFor(field, value, target[key]));
    } else if (field.rule.ifMissing === 'remove') this.#clear(due);
  }

  #replace({ target, type, field, added }: Due, key: string, value: unknown): void {
    const held = added ? target[key] : undefined;
    if (added && held !== defaultFor(field, type, held))
      this.addedObjects?.checkChange(type?.name ?? 'a DTO class', field.keys[0]!, held, value);
    store(target, key, value);
  }

  /** Takes away what the field holds. A default is the server's, and so comes back. */
  #clear(due: Due): void {
    const { target, keys, type, field } = due;
    for (const key of keys) {
      const built = target[key];
      if (built !== undefined) this.#replace(due, key, defaultFor(field, type, built));
    }
  }
}

function firstOf(object: unknown, keys: readonly string[]): unknown {
  for (const key of keys) {
    const value = dataOf(object, key);
    if (value !== undefined) return value;
  }
  return undefined;
}
