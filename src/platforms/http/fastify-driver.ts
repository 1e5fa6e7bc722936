import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestLike } from '../../context/request-context.js';
import { prependOnRequest } from '../../internals/fastify.js';
import type { BootWarnings } from '../../support/boot-warnings.js';
import { hasClosed, unreportedStreamOf } from '../../internals/node-http.js';
import { FastifyParsers } from './fastify-parsers.js';
import type { Enter, HttpDriver, HttpPair } from './http-driver.js';

export interface FastifyApp {
  addHook(name: 'onRequest', hook: Enter): unknown;
}

interface Reply {
  readonly sent: boolean;
  readonly raw: ServerResponse;
  then: Then;
}

type Then = (this: Reply, fulfil: () => void, reject?: (error: unknown) => void) => void;

/**
 * Nest awaits the reply. Once the client has left, Fastify may never settle that, as on HTTP/2, and
 * the route would seem to run for ever.
 */
function orClosed(then: Then): Then {
  return function (fulfil, reject): void {
    if (this.sent) then.call(this, fulfil, reject);
    else if (hasClosed(this.raw)) fulfil();
    else untilSentOrClosed(this, then, fulfil, reject);
  };
}

function untilSentOrClosed(reply: Reply, then: Then, ...[fulfil, reject]: Parameters<Then>): void {
  let settled = false;
  const once =
    <Args extends unknown[]>(settle?: (...args: Args) => void) =>
    (...args: Args): void => {
      if (settled) return;
      settled = true;
      settle?.(...args);
    };
  then.call(reply, once(fulfil), reject && once(reject));
  // The stand-in responses of serverless adapters finish, and never close.
  reply.raw.once('finish', once(fulfil));
  (unreportedStreamOf(reply.raw.req) ?? reply.raw).once('close', once(fulfil));
}

/** The HTTP driver for Fastify. */
export class FastifyDriver implements HttpDriver {
  readonly parsers: FastifyParsers;

  constructor(private readonly app: FastifyApp) {
    this.parsers = new FastifyParsers(app);
  }

  /** By now Nest has added the hook that runs all middleware, and ours must come first. */
  mount(enter: Enter, warnings: BootWarnings): void {
    let ours: Then | undefined;
    const hook: Enter = (request, reply, proceed) => {
      if (!ours || (reply as Reply).then !== ours) {
        // Each Fastify instance, and each plugin in it, has a class of replies to itself.
        const replies = Reflect.getPrototypeOf(reply) as Reply;
        Reflect.set(replies, 'then', (ours ??= orClosed(replies.then)));
      }
      enter(request, reply, proceed);
    };
    if (prependOnRequest(this.app, hook)) return;
    this.app.addHook('onRequest', hook);
    warnings.add(
      'ScopeModule cannot run ahead of middleware in this version of Fastify, so middleware sees ' +
        'no context.\nUse the Fastify that @nestjs/platform-fastify installs.',
    );
  }

  pairOf(request: RequestLike, response: object): HttpPair {
    return {
      url: request.url,
      request,
      response,
      req: (request as unknown as { raw: IncomingMessage }).raw,
      res: (response as { raw: ServerResponse }).raw,
    };
  }

  matcherFor(path: unknown): (pair: HttpPair) => boolean {
    return ({ request }) =>
      (request as unknown as { routeOptions: { url?: string } }).routeOptions.url === path;
  }
}
