import type { Type } from '@nestjs/common';
import { decoratorWarningsOf } from '../support/decorator-checks.js';
import { ScopeError } from '../support/errors.js';
import type { HandlerKind } from '../internals/nest/handlers.js';
import { propertyTypeOf } from '../internals/nest/parameters.js';
import { fieldParserOf } from '../internals/class-schemas.js';
import { forgetTransformerCopies } from '../internals/class-transformer.js';
import { watchValidation } from '../internals/class-validator-pipe.js';
import type { Enhancers } from '../routes/enhancers/enhancers.js';
import { adaptInstances } from '../routes/enhancers/holding.js';
import { type BodyParameter, bodyParametersOf, isDto } from '../routes/body/body-parameters.js';
import type { Route, RouteFeature } from '../routes/route.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { classOf, instanceOf } from '../beans/container.js';
import { warningsAbout } from './filling-warnings.js';
import { RouteFilling, type Target, validationWatcher } from './route-filling.js';
import { conversionTo } from './text-conversion.js';
import { type FillPlan, FillPlans, NO_PLAN, planField } from './fill-plan.js';
import {
  declared,
  type FillRule,
  parameterRules,
  rulesOf,
  validatedPropertiesOf,
} from './fill-rule.js';
import { traitsOf } from './value-sources.js';

/** Gives each route the filling rules of its body parameters. */
export class FillingFeature implements RouteFeature {
  readonly #plans = new FillPlans();
  readonly #erased: string[] = [];
  #fills = false;
  readonly #reached = new Set<Type>();
  readonly #watched = new Set<unknown>();

  constructor(
    private readonly registry: BeanRegistry,
    private readonly enhancers: Enhancers,
  ) {
    forgetTransformerCopies();
  }

  configure(route: Route): void {
    parameterRules.refuseMisplaced(route);
    this.#refuseUnfillable(route);
    if (route.kind !== 'http') return;
    const pipes = this.enhancers.around(route, 'pipe');
    const filling = new RouteFilling(route, this.#plans, pipes.length > 0);
    for (const body of bodyParametersOf(route)) {
      const { dto, key, parameter } = body;
      if (dto) for (const type of this.#plans.typesWithin(dto)) this.#reached.add(type);
      const target = this.#targetFor(route, body);
      if (target) route.beforePipes.push((context) => filling.beforePipes(context, target));
      // A pipe may build any class, so in an application with rules every body is looked at.
      if (!target && !declared.any) continue;
      // A parameter that is the field itself has no fields to fill.
      const own = target && target.key === key ? parameterRules.on(route, parameter.index) : [];
      const { index } = parameter;
      const holders = schemaHoldersOf(
        route,
        body,
        pipes.map(({ instance }) => instance),
      );
      const planFor = this.#rootPlans(dto, own.length > 0 ? target!.plan : undefined, holders);
      const clearCut = !target || this.#plans.isClearCut(target.plan);
      filling.arguments.push({ dto, key, index, planFor, clearCut });
    }
    if (filling.arguments.length === 0) return;
    route.beforeHandler.push((context, args) => filling.beforeHandler(context, args));
    for (const { node, instance } of pipes) {
      if (this.#watched.has(node ?? instance)) continue;
      this.#watched.add(node ?? instance);
      const watch = (pipe: unknown): void => watchValidation(pipe, validationWatcher);
      if (node) adaptInstances(node, watch);
      else watch(instance);
    }
  }

  /** `withOwn` is the plan of a parameter that has rules beside its `@Body()`. */
  #rootPlans(
    dto: Type | undefined,
    withOwn: FillPlan | undefined,
    schemaHolders: readonly unknown[],
  ): (type: Type | undefined) => FillPlan {
    const known = new WeakMap<FillPlan, FillPlan>();
    const ofDto = new Set(withOwn && dto ? this.#plans.of(dto).fields.map(({ rule }) => rule) : []);
    return (type) => {
      const plan = this.#plans.joined(type, dto);
      if (!known.has(plan)) {
        const added = plan.fields.filter(({ rule }) => !ofDto.has(rule));
        const fields = [...(withOwn?.fields ?? []), ...added].map((field) => ({
          ...field,
          parser: fieldParserOf(schemaHolders, field.rule.field),
        }));
        known.set(plan, { ...plan, fields });
      }
      return known.get(plan)!;
    };
  }

  finish(kind: HandlerKind): void {
    const { container, warnings } = this.registry;
    const providers = [...container.controllers(), ...container.providers()].flatMap(
      (node) => classOf(node) ?? [],
    );
    for (const message of [...this.#reached].flatMap(decoratorWarningsOf)) warnings.add(message);
    if (declared.any) {
      for (const message of warningsAbout(this.#reached, this.#plans)) warnings.add(message);
      for (const type of providers.filter((each) => !this.#reached.has(each))) {
        for (const { field } of rulesOf(type)) {
          warnings.add(
            `${type.name}.${field} has @InjectId() or @InjectValue(), which fill a DTO, and not a ` +
              'controller or provider. Move it to a DTO, or beside @Body().',
          );
        }
      }
    }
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
      return { key: undefined, shape: 'object', strict: true, plan: { ...NO_PLAN, fields } };
    }
    const plan = dto ? this.#plans.of(dto) : NO_PLAN;
    const { fields } = plan;
    const ownFields = own.map((rule) =>
      planField(dto, { ...rule, conversion: conversionFor(dto, rule, fields) }),
    );
    // A bare @InjectId() beside @Body() must not soften what the DTO overwrites.
    const replaced = ({ field, mode }: FillRule): boolean =>
      own.some((rule) => rule.field === field && (rule.mode === 'overwrite' || mode === 'ifBlank'));
    const kept = fields.filter(({ rule }) => !replaced(rule));
    return {
      key,
      shape,
      strict: rules.length > 0,
      plan: { ...plan, fields: [...ownFields, ...kept] },
    };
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

/** All that may be or have the schema of a body parameter, the nearest first. */
function schemaHoldersOf(route: Route, body: BodyParameter, pipes: unknown[]): unknown[] {
  const own = route.parameters.find(({ index }) => index === body.parameter.index)!;
  const shared = pipes.filter(
    (pipe) => !route.parameters.some((each) => each.pipes.includes(pipe)),
  );
  return [own.schema, ...own.pipes, body.dto, ...shared];
}

function refuseStripped(route: Route, dto: Type, rules: readonly FillRule[]): void {
  const stripped = rules.find(({ field }) => !validatedPropertiesOf(dto).has(field));
  if (!stripped) return;
  throw new ScopeError(
    `${route.label} fills "${stripped.field}", which the whitelist of its ParseArrayPipe would strip.\n` +
      `Put the rule, or a validator, on that property of ${dto.name}.`,
  );
}

function conversionFor(
  dto: Type | undefined,
  { field }: FillRule,
  inherited: FillPlan['fields'],
): FillRule['conversion'] {
  const own = dto && conversionTo(propertyTypeOf(dto.prototype as object, field));
  return own ?? inherited.find(({ rule }) => rule.field === field)?.rule.conversion;
}
