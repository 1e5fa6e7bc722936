import type { BootWarnings } from '../support/boot-warnings.js';
import { bodyParametersOf } from '../routes/body/body-parameters.js';
import { type Advice, covers, REQUEST_ADVICE_METHODS } from '../routes/controller-advice.js';
import type { Route, RouteFeature } from '../routes/route.js';
import { isSupported } from '../routes/supports.js';
import type { RequestBodyAdvice } from './body-advice.js';
import { type RawBodyAccess, RequestAdviceChain } from './request-advice-chain.js';
import { reportSkippedAdvice } from './skipped-advice.js';

/** Gives each route with a `@Body()` parameter the advice that applies to it. */
export class RequestAdviceFeature implements RouteFeature {
  constructor(
    private readonly advice: () => readonly Advice<RequestBodyAdvice>[],
    private readonly raw: RawBodyAccess,
    private readonly warnings: BootWarnings,
  ) {}

  configure(route: Route): void {
    if (route.kind !== 'http') return;
    const parameters = bodyParametersOf(route);
    const body = parameters.find(({ key }) => key === undefined) ?? parameters[0];
    if (!body) return reportSkippedAdvice(route, this.advice(), this.warnings);
    const advice = this.advice().filter(
      (each) =>
        REQUEST_ADVICE_METHODS.some((method) => method in each.instance) &&
        covers(each, route.handler) &&
        (!('supports' in each.instance) ||
          isSupported(each.instance, each.type.name, 'supports', body.parameter)),
    );
    if (advice.length === 0) return;
    const chain = new RequestAdviceChain(advice, body, this.raw);
    for (const { node } of advice) route.collaborators.add(node);
    route.readsRawBody = chain.readsRawBody;
    route.beforePipes.push((context) => chain.apply(context));
  }
}
