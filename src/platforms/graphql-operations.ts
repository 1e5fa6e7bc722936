import type { Application } from '../context/application.js';
import { isObject, isPromise } from '../context/awaitable.js';
import type { Context } from '../context/context.js';
import { currentContext, runInFrame } from '../context/frame.js';
import { openContext } from '../context/open-context.js';
import { contextOfRequest } from '../context/request-link.js';
import { conclude } from './serve-message.js';

/** The part of `GraphQLResolveInfo` that tells one execution from another. */
export interface ResolveInfo {
  readonly variableValues: object;
  readonly operation: { readonly operation: string };
}

interface Operation {
  readonly context: Context;
  /** Set where no HTTP request marks the end: how many of its resolvers are running. */
  running?: number;
  over?: boolean;
}

/** Finds or opens the one context of each GraphQL operation. */
export class GraphQLOperations {
  readonly #byExecution = new WeakMap<object, Operation>();

  constructor(private readonly app: Application) {}

  resolve(graphqlContext: unknown, info: ResolveInfo, resolver: () => unknown): unknown {
    let operation = this.#byExecution.get(info.variableValues);
    if (!operation || operation.over) {
      operation = this.#begin(graphqlContext, info);
      this.#byExecution.set(info.variableValues, operation);
    }
    return run(operation, resolver);
  }

  #begin(graphqlContext: unknown, info: ResolveInfo): Operation {
    const { req, request, reply } = isObject(graphqlContext)
      ? graphqlContext
      : ({} as Record<string, unknown>);
    const own = [req, request, isObject(reply) && reply.request]
      .map(contextOfRequest)
      .find(Boolean);
    const subscription = info.operation.operation === 'subscription';
    const http = own ?? (subscription ? undefined : currentContext());
    if (!http?.exchange || http.request.headers.upgrade?.toLowerCase() === 'websocket') {
      const context = openContext({
        app: this.app,
        transport: 'graphql',
        request: req ?? graphqlContext,
      });
      return { context, running: 0 };
    }
    // A controller that executes a query itself is still answering as HTTP.
    if (http.route) return { context: http };
    http.transport = 'graphql';
    return { context: Array.isArray(http.request.body) ? this.#openInBatch(http) : http };
  }

  /** The operations of a batch have beans of their own, and are answered together. */
  #openInBatch(http: Context): Context {
    const { id, request, response, body } = http;
    const context = openContext({
      app: this.app,
      transport: 'graphql',
      id,
      request,
      response,
      body,
    });
    context.inherit(http);
    http.signal.addEventListener('abort', () => context.abort());
    if (http.unanswered) http.beforeCompletion(() => context.runBeforeCompletion());
    http.onComplete(() => {
      context.lifetime.release();
      return context.ended();
    });
    return context;
  }
}

function run(operation: Operation, resolver: () => unknown): unknown {
  const { context } = operation;
  const settled = (): void => {
    context.lifetime.handOver();
    if (operation.running !== undefined && --operation.running === 0)
      setImmediate(endIfIdle, operation);
  };
  const failed = (error: unknown): void => {
    if (context.transport === 'graphql') context.fail(error);
    settled();
  };
  context.lifetime.hold();
  if (operation.running !== undefined) operation.running++;
  try {
    const result = runInFrame(context, resolver);
    if (isPromise(result)) result.then(settled, failed);
    else settled();
    return result;
  } catch (error) {
    failed(error);
    throw error;
  }
}

/** Over a socket nothing signals the end of an execution, but the next resolver follows at once. */
function endIfIdle(operation: Operation): void {
  if (operation.running !== 0 || operation.over) return;
  operation.over = true;
  conclude(operation.context);
}
