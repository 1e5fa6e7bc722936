import type { Type } from '@nestjs/common';
import { type Awaitable, isObject } from '../support/awaitable.js';
import { canBeCopied } from '../internals/class-transformer.js';
import type { ValidationWatcher } from '../internals/class-validator-pipe.js';
import type { Context } from '../context/context.js';
import { currentContext } from '../context/frame.js';
import {
  dropPlaceholderBody,
  unparsedBodyError,
  wasLeftUnparsed,
  wrongShapeError,
} from '../routes/body/body-errors.js';
import type { BodyParameter } from '../routes/body/body-parameters.js';
import type { Route } from '../routes/route.js';
import { AddedObjects } from './added-objects.js';
import { ArgumentFiller } from './argument-filler.js';
import { BodyFiller, copyOf, isFields } from './body-filler.js';
import { classOfObject, type Fields } from './field-access.js';
import type { FillPlan, FillPlans } from './fill-plan.js';
import { PlainScan } from './plain-scan.js';
import { Claims, SourceValues } from './source-values.js';

/** A part of the body that is filled before the pipes. */
export interface Target extends Pick<BodyParameter, 'key' | 'shape'> {
  readonly plan: FillPlan;
  /** A rule is known to apply, so a body that cannot be filled is refused. */
  readonly strict: boolean;
}

/** A `@Body()` parameter whose value is filled after the pipes. */
export interface Argument extends Pick<BodyParameter, 'key' | 'dto'> {
  readonly index: number;
  readonly planFor: (type: Type | undefined) => FillPlan;
  /** Unless a pipe or an instance changes it, the value is complete before the pipes. */
  readonly clearCut: boolean;
}

interface Progress {
  readonly values: SourceValues;
  /** What a ValidationPipe built. Without `transform` the handler gets it as plain objects. */
  built?: Map<Argument, unknown> | undefined;
  claimsByPipe?: Map<object, Claims> | undefined;
}

const byRoute = new WeakMap<object, RouteFilling>();

/** Told by each ValidationPipe, which may serve many routes and applications. */
export const validationWatcher: ValidationWatcher = {
  beforeBuilding() {
    const context = currentContext();
    return context?.route && byRoute.get(context.route)?.hideUncopyable(context);
  },
  beforeValidating(built, sent, pipe) {
    const context = currentContext();
    const filling = context?.route && byRoute.get(context.route);
    return filling?.beforeValidators(context!, built, sent, pipe);
  },
};

/** The three moments at which one route's body is filled. */
export class RouteFilling {
  readonly arguments: Argument[] = [];

  constructor(
    private readonly route: Route,
    private readonly plans: FillPlans,
    private readonly piped: boolean,
  ) {
    byRoute.set(route, this);
  }

  beforePipes(context: Context, { key, shape, plan, strict }: Target): Awaitable<void> {
    const { request } = context;
    if (strict) dropPlaceholderBody(request);
    const { body } = request;
    if (strict && wasLeftUnparsed(request)) throw unparsedBodyError(request);
    if (strict && key !== undefined && !isFields(body))
      throw wrongShapeError('', 'an object', body);
    const value = partOf(context, key);
    const asArray = shape === 'array' || (shape === 'either' && Array.isArray(value));
    const absent = key !== undefined && (value === undefined || value === null);
    if (absent || (!strict && !(asArray ? Array.isArray(value) : isFields(value))))
      return undefined;

    const filler = new BodyFiller(this.#progress(context).values, this.plans);
    const filled = asArray
      ? filler.prepareEach(value, plan, key ?? '')
      : filler.prepare(value, plan, key ?? '');
    request.body =
      key === undefined ? filled : Object.assign(copyOf(body as Fields), { [key]: filled });
    return filler.setValues();
  }

  /**
   * Takes out of the body the server's values on which class-transformer would throw, such as a
   * URL, and returns what puts them back. `beforeValidators` sets them in what it builds.
   */
  hideUncopyable(context: Context): (() => void) | undefined {
    const values = context.slot<Progress>(this)?.values;
    if (!values?.places) return undefined;
    const uncopyable = new Set([...values.objects!].filter((value) => !canBeCopied(value)));
    const hidden = values.places.filter(
      ({ target, key, value }) =>
        uncopyable.has(value) && target[key] === value && Reflect.deleteProperty(target, key),
    );
    return () => {
      for (const { target, key, value } of hidden) target[key] = value;
    };
  }

  beforeValidators(context: Context, built: unknown, sent: unknown, pipe: object): Awaitable<void> {
    if (!isObject(built)) return undefined;
    const type = classOfObject(built);
    const isBodyClass = this.route.parameters.every(
      (each) => each.kind === 'body' || each.type !== type,
    );
    const fitting = this.arguments.filter(({ dto }) => dto && built instanceof dto);
    // An earlier pipe may have copied the value, and an array's items come one by one.
    const argument =
      fitting.find(({ key }) => partOf(context, key) === sent) ??
      (isBodyClass && fitting.length === 1 ? fitting[0] : undefined);
    if (!argument) return undefined;
    const progress = this.#progress(context);
    const { values } = progress;
    if (!Array.isArray(partOf(context, argument.key)))
      (progress.built ??= new Map()).set(argument, built);
    const claims = progress.claimsByPipe?.get(pipe) ?? new Claims(values);
    (progress.claimsByPipe ??= new Map()).set(pipe, claims);
    const filler = new ArgumentFiller(this.plans, values, claims, new PlainScan(true));
    filler.add(built, sent, argument.planFor);
    return filler.run();
  }

  beforeHandler(context: Context, args: unknown[]): Awaitable<void> {
    const scan = new PlainScan(this.piped);
    if (this.#isComplete(context, args, scan)) return undefined;
    const progress = this.#progress(context);
    const { values, built } = progress;
    // An interceptor that retries runs the pipes again.
    progress.built = progress.claimsByPipe = undefined;
    const added = new AddedObjects(context.request.body);
    const filler = new ArgumentFiller(this.plans, values, new Claims(values), scan, added);
    for (const each of this.arguments)
      filler.add(args[each.index], built?.get(each) ?? partOf(context, each.key), each.planFor);
    return filler.run();
  }

  /** With no pipe, the handler gets what `beforePipes` filled, which misses only instances. */
  #isComplete(context: Context, args: unknown[], scan: PlainScan): boolean {
    if (this.piped || context.slot<Progress>(this)?.values.texts) return false;
    return this.arguments.every(
      ({ clearCut, index, key }) =>
        clearCut && args[index] === partOf(context, key) && scan.isPlain(args[index]),
    );
  }

  #progress(context: Context): Progress {
    return (
      context.slot<Progress>(this) ??
      context.setSlot<Progress>(this, { values: new SourceValues(context) })
    );
  }
}

function partOf({ request: { body } }: Context, key: string | undefined): unknown {
  return key === undefined ? body : isFields(body) ? body[key] : undefined;
}
