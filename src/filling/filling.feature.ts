import type { Type } from '@nestjs/common';
import type { Awaitable } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { ScopeError } from '../support/errors.js';
import type { HandlerKind } from '../internals/nest-handlers.js';
import { propertyTypeOf } from '../internals/nest-parameters.js';
import { unparsedBodyError, wasLeftUnparsed, wrongShapeError } from '../routes/body/body-errors.js';
import { type BodyParameter, bodyParametersOf, isDto } from '../routes/body/body-parameters.js';
import type { Route, RouteFeature } from '../routes/route.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { instanceOf } from '../beans/container.js';
import { BodyFiller, copyOf, isFields } from './body-filler.js';
import { type FillPlan, FillPlans, planField } from './fill-plan.js';
import { declared, type FillRule, parameterRules, validatedPropertiesOf } from './fill-rule.js';
import { traitsOf } from './value-sources.js';

interface Target extends Pick<BodyParameter, 'key' | 'shape'> {
  readonly plan: FillPlan;
  /** A rule is known to apply, so a body that cannot be filled is refused. */
  readonly strict: boolean;
}

/** Gives each route the filling rules of its body parameters. */
export class FillingFeature implements RouteFeature {
  readonly #plans = new FillPlans();
  readonly #erased: string[] = [];
  #fills = false;

  constructor(private readonly registry: BeanRegistry) {}

  configure(route: Route): void {
    parameterRules.refuseMisplaced(route);
    this.#refuseUnfillable(route);
    if (route.kind !== 'http') return;
    const targets = bodyParametersOf(route).flatMap((body) => this.#targetFor(route, body) ?? []);
    for (const target of targets) route.beforePipes.push((context) => this.#fill(context, target));
  }

  finish(kind: HandlerKind): void {
    if (kind !== 'http' || this.#erased.length === 0 || !(this.#fills || declared.any)) return;
    this.registry.warnings.add(
      'The type of these @Body() parameters cannot be seen, so no @InjectId() or @InjectValue() ' +
        `of their DTO is applied: ${this.#erased.join(', ')}. Rules beside @Body() still are. ` +
        "Name each one's DTO with @BodyType(Dto), or write @BodyType(Object) if it has none.",
    );
  }

  #targetFor(route: Route, body: BodyParameter): Target | undefined {
    const { dto, key, shape, parameter } = body;
    const own = parameterRules.on(route, parameter.index);
    // In `@Body('id') @InjectId() id: string`, the parameter is the field.
    const isField =
      shape === 'scalar' ||
      (body.erased && own.length > 0 && own.every(({ field }) => field === key));
    if (body.erased && !isField && (own.length === 0 || declared.any))
      this.#erased.push(`parameter ${parameter.index} of ${route.label}`);
    const rules = [...own, ...(dto ? this.#plans.rulesWithin(dto) : [])];
    if (rules.length === 0 && !(dto && declared.any && this.#plans.hasDynamicChild(dto)))
      return undefined;
    this.#fills ||= rules.length > 0;
    for (const rule of rules) this.#requireProvider(route, rule);

    if (dto && body.whitelistsItems) refuseStripped(route, dto, own);
    if (isField) {
      if (key === undefined) {
        throw new ScopeError(
          `${route.label} fills a field of a body that is no object.\nGive the parameter a DTO type.`,
        );
      }
      const fields = own.map((rule) => planField(undefined, { ...rule, field: key }));
      return { key: undefined, shape: 'object', strict: true, plan: { fields, children: [] } };
    }
    const { fields = [], children = [] } = dto ? this.#plans.of(dto) : {};
    const ownFields = own.map((rule) =>
      planField(dto, { ...rule, numeric: isNumeric(dto, rule, fields) }),
    );
    // A bare @InjectId() beside @Body() must not soften what the DTO overwrites.
    const replaced = ({ field, mode }: FillRule): boolean =>
      own.some((rule) => rule.field === field && (rule.mode === 'overwrite' || mode === 'ifBlank'));
    const kept = fields.filter(({ rule }) => !replaced(rule));
    return {
      key,
      shape,
      strict: rules.length > 0,
      plan: { fields: [...ownFields, ...kept], children },
    };
  }

  #fill(context: Context, { key, shape, plan, strict }: Target): Awaitable<void> {
    const { request } = context;
    const { body } = request;
    if (strict && wasLeftUnparsed(request)) throw unparsedBodyError(request);
    if (strict && key !== undefined && !isFields(body))
      throw wrongShapeError('', 'an object', body);
    const value = key === undefined ? body : isFields(body) ? body[key] : undefined;
    const asArray = shape === 'array' || (shape === 'either' && Array.isArray(value));
    const absent = key !== undefined && (value === undefined || value === null);
    if (absent || (!strict && !(asArray ? Array.isArray(value) : isFields(value))))
      return undefined;

    const filler = new BodyFiller(context, this.#plans);
    const filled = asArray
      ? filler.prepareEach(value, plan, key ?? '')
      : filler.prepare(value, plan, key ?? '');
    request.body =
      key === undefined
        ? filled
        : Object.assign(copyOf(body as Record<string, unknown>), { [key]: filled });
    return filler.setValues();
  }

  #requireProvider(route: Route, { source, field }: FillRule): void {
    const { provider } = traitsOf(source);
    if (provider === undefined) return;
    const neededBy = `fromProvider() for "${field}" in ${route.label}`;
    const node = this.registry.container.require(provider, neededBy);
    instanceOf(node, neededBy);
    route.collaborators.add(node);
  }

  /** Rules apply to an HTTP body only. Anywhere else the client's value would survive. */
  #refuseUnfillable(route: Route): void {
    for (const { kind, type, index } of route.parameters) {
      const unfilled =
        kind === 'url' ? route.kind === 'http' : kind === 'body' && route.kind !== 'http';
      const rule =
        unfilled &&
        isDto(type) &&
        this.#plans.rulesWithin(type).find(({ mode }) => mode === 'overwrite');
      if (!rule) continue;
      throw new ScopeError(
        `Parameter ${index} of ${route.label} is a ${type.name}, whose "${rule.field}" only the server ` +
          'may set, but only an HTTP @Body() is filled.\n' +
          `Use a class without that rule here, such as OmitType(${type.name}, ['${rule.field}']).`,
      );
    }
  }
}

function refuseStripped(route: Route, dto: Type, rules: readonly FillRule[]): void {
  const stripped = rules.find(({ field }) => !validatedPropertiesOf(dto).has(field));
  if (!stripped) return;
  throw new ScopeError(
    `${route.label} fills "${stripped.field}", which the whitelist of its ParseArrayPipe would strip.\n` +
      `Put the rule, or a validator, on that property of ${dto.name}.`,
  );
}

function isNumeric(
  dto: Type | undefined,
  { field }: FillRule,
  inherited: FillPlan['fields'],
): boolean {
  if (dto && propertyTypeOf(dto.prototype as object, field) === Number) return true;
  return inherited.some(({ rule }) => rule.field === field && rule.numeric);
}
