import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestLike } from '../../context/request-context.js';
import { type ExpressApp, layersOf, matchesUrl } from '../../internals/express.js';
import { processWide } from '../../support/process-wide.js';
import { ExpressParsers } from './express-parsers.js';
import type { Enter, HttpDriver, HttpPair } from './http-driver.js';

/** How many Nest applications each Express instance serves. */
const served = processWide('express-instances', () => new WeakMap<ExpressApp, number>());

/** The HTTP driver for Express. */
export class ExpressDriver implements HttpDriver {
  readonly parsers: ExpressParsers;

  constructor(
    private readonly app: ExpressApp,
    adapter: object,
  ) {
    this.parsers = new ExpressParsers(app, adapter);
  }

  /**
   * Enters ahead of Express itself, not as middleware. Express swaps the prototypes of the request
   * and the response, after which V8 is slow to add the few properties that we need.
   */
  mount(enter: Enter): void {
    const { app } = this;
    const handle = app.handle.bind(app);
    app.handle = (request, response, next): void =>
      enter(request as RequestLike, response, () => handle(request, response, next));
    served.set(app, (served.get(app) ?? 0) + 1);
  }

  resumeHere(resume: Enter): void {
    if (served.get(this.app) === 1) return;
    this.app.use((request, response, next) => resume(request as RequestLike, response, next));
  }

  pairOf(request: RequestLike, response: object): HttpPair {
    return {
      url: request.url,
      request,
      response,
      req: request as IncomingMessage,
      res: response as ServerResponse,
    };
  }

  complete(request: RequestLike): void {
    // A bridge to HTTP/2 makes this a getter that answers once, which must be left to Express.
    const prototype: unknown = Object.getOwnPropertyDescriptor(this.app, 'request')?.value;
    if (prototype) Object.setPrototypeOf(request, prototype);
  }

  matcherFor(): (pair: HttpPair) => boolean {
    const layer = layersOf(this.app).at(-1)!;
    return ({ url }) => matchesUrl(layer, url);
  }
}
