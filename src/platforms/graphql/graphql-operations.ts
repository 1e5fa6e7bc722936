import type { Application } from '../../context/application.js';
import { andThen, type Awaitable, isObject, isPromise } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import { currentContext, runInFrame } from '../../context/frame.js';
import { openContext } from '../../context/open-context.js';
import { GraphQLValue } from '../../context/parts/graphql-value.js';
import { contextOfRequest } from '../../context/request-link.js';
import { isUpgrade } from '../../internals/node-http.js';
import { openInBatch } from './graphql-batch.js';
import { tryToComplete } from '../messages/serve-message.js';

/** The part of `GraphQLResolveInfo` that tells one execution from another. */
export interface ResolveInfo {
  readonly variableValues: object;
  readonly operation: { readonly operation: string };
}

/** The part of GraphQL's `ExecutionArgs` that does the same. */
export interface ExecutionArgs {
  readonly contextValue?: unknown;
  /** Needed where several executions share one context value. */
  readonly document?: { readonly definitions: readonly unknown[] };
}

/** A key of a GraphQL context value that its copies inherit. It leads back to the original. */
const ORIGINAL = Symbol('the original GraphQL context');

/** Lets `finish()` be given this context value although the resolvers get a copy of it. */
export function markAsOriginal(graphqlContext: object): void {
  Reflect.set(graphqlContext, ORIGINAL, graphqlContext);
}

/** One execution: of a query, a mutation, the start of a subscription, or one of its events. */
class Operation {
  /** Set once it has ended: false if a `beforeCompletion` callback failed. */
  committed: Awaitable<boolean> | undefined;
  /** Called when no resolver is running any more. Set only where no HTTP response marks the end. */
  onIdle: (() => void) | undefined;
  /** Its result has gone out, although siblings of a field that failed may still be resolving. */
  answered = false;
  #running = 0;

  constructor(
    readonly context: Context,
    readonly definition: unknown,
  ) {}

  run(resolver: () => unknown): unknown {
    this.#hold();
    try {
      const result = runInFrame(this.context, resolver);
      this.#releaseAfter(result);
      return result;
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  #hold(): void {
    this.context.lifetime.hold();
    this.#running++;
  }

  /** GraphQL also awaits the items of a list, and takes a returned error for a thrown one. */
  #releaseAfter(result: unknown): void {
    if (isPromise(result)) {
      return void result.then(
        (value) => this.#releaseAfter(value),
        (error: unknown) => this.#fail(error),
      );
    }
    if (result instanceof Error) return this.#fail(result);
    for (const item of Array.isArray(result) ? (result as unknown[]) : []) {
      if (!isPromise(item) && !(item instanceof Error)) continue;
      this.#hold();
      this.#releaseAfter(item);
    }
    this.#release();
  }

  #fail(error: unknown): void {
    if (this.context.transport === 'graphql') this.context.fail(error);
    this.#release();
  }

  #release(): void {
    this.context.lifetime.handOver();
    // If another resolver is to follow, it does so within this turn.
    if (--this.#running === 0 && this.onIdle)
      setImmediate(() => this.#running === 0 && this.onIdle!());
  }
}

/** Finds or opens the one context of each GraphQL operation. */
export class GraphQLOperations {
  readonly #byExecution = new WeakMap<object, Operation>();
  /** By GraphQL's context value: the operations outside HTTP that are open, or have a failure to report. */
  readonly #unfinished = new WeakMap<object, Set<Operation>>();

  constructor(private readonly app: Application) {}

  resolve(graphqlContext: unknown, info: ResolveInfo, resolver: () => unknown): unknown {
    return this.#operationOf(graphqlContext, info).run(resolver);
  }

  /** The start of a subscription has one resolver, and so can be completed inside it. */
  subscribe(graphqlContext: unknown, info: ResolveInfo, resolver: () => unknown): unknown {
    const operation = this.#operationOf(graphqlContext, info);
    if (!operation.onIdle) return operation.run(resolver);
    return operation.run(async () => {
      const events = (await resolver()) as Partial<AsyncIterator<unknown>> | undefined;
      try {
        if (!(events instanceof Error)) await operation.context.runBeforeCompletion();
      } catch (error) {
        await events?.return?.();
        throw error;
      }
      return events;
    });
  }

  /** Ends an execution whose result is about to be sent, and gives false if its commit failed. */
  async finish({ contextValue, document }: ExecutionArgs): Promise<boolean> {
    const unfinished = this.#unfinished.get(contextValue as object);
    const own = [...(unfinished ?? [])].filter(
      ({ definition }) => document?.definitions.includes(definition) ?? true,
    );
    for (const operation of own) {
      operation.answered = true;
      unfinished!.delete(operation);
    }
    return (await Promise.all(own.map(async (operation) => end(operation)))).every(Boolean);
  }

  #operationOf(graphqlContext: unknown, info: ResolveInfo): Operation {
    let operation = this.#byExecution.get(info.variableValues);
    if (!operation || (operation.committed !== undefined && !operation.answered)) {
      operation = this.#begin(isObject(graphqlContext) ? graphqlContext : {}, info);
      this.#byExecution.set(info.variableValues, operation);
    }
    return operation;
  }

  #begin(graphqlContext: Record<string, unknown>, info: ResolveInfo): Operation {
    const { req, request, reply } = graphqlContext;
    const own = [req, request, isObject(reply) && reply.request]
      .map(contextOfRequest)
      .find(Boolean);
    const subscription = info.operation.operation === 'subscription';
    const http = own ?? (subscription ? undefined : currentContext());
    if (!http?.exchange || isUpgrade(http.request)) return this.#beginAlone(graphqlContext, info);
    // A controller that executes a query itself is still answering as HTTP.
    if (http.route) return new Operation(http, info.operation);
    http.transport = 'graphql';
    const batched = Array.isArray(http.request.body);
    const context = batched ? openInBatch(http) : http;
    context.graphql = new GraphQLValue(graphqlContext, !batched);
    return new Operation(context, info.operation);
  }

  /** Opens a context for an operation that is no part of an HTTP request, as over a socket. */
  #beginAlone(graphqlContext: Record<string, unknown>, info: ResolveInfo): Operation {
    const request = graphqlContext.req ?? graphqlContext;
    const context = openContext({ app: this.app, transport: 'graphql', request });
    context.graphql = new GraphQLValue(graphqlContext);
    const operation = new Operation(context, info.operation);
    const key = (Reflect.get(graphqlContext, ORIGINAL) as object | undefined) ?? graphqlContext;
    const unfinished = this.#unfinished.get(key) ?? new Set();
    this.#unfinished.set(key, unfinished.add(operation));
    operation.onIdle = (): void =>
      void andThen(end(operation), (committed) => committed && unfinished.delete(operation));
    return operation;
  }
}

function end(operation: Operation): Awaitable<boolean> {
  if (operation.committed === undefined) {
    operation.committed = tryToComplete(operation.context);
    operation.context.lifetime.handOver();
  }
  return operation.committed;
}
