import type { Application } from '../../context/application.js';
import { andThen, type Awaitable, isObject, isPromise } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import { currentContext, runInFrame } from '../../context/frame.js';
import { openContext } from '../../context/open-context.js';
import { contextOfRequest } from '../../context/request-link.js';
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
  readonly document: { readonly definitions: readonly unknown[] };
}

/** One execution: of a query, a mutation, the start of a subscription, or one of its events. */
class Operation {
  /** Set once it has ended: whether its outcome stood through `beforeCompletion`. */
  verdict: Awaitable<boolean> | undefined;
  /** Set where no HTTP request marks the end. */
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

  /** Ends an execution whose result is about to be sent, and tells whether that result stands. */
  async finish({ contextValue, document }: ExecutionArgs): Promise<boolean> {
    const unfinished = this.#unfinished.get(contextValue as object);
    const own = [...(unfinished ?? [])].filter(({ definition }) =>
      document.definitions.includes(definition),
    );
    for (const operation of own) {
      operation.answered = true;
      unfinished!.delete(operation);
    }
    return (await Promise.all(own.map(async (operation) => end(operation)))).every(Boolean);
  }

  #operationOf(graphqlContext: unknown, info: ResolveInfo): Operation {
    let operation = this.#byExecution.get(info.variableValues);
    if (!operation || (operation.verdict !== undefined && !operation.answered)) {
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
    return new Operation(batched ? openInBatch(http) : http, info.operation);
  }

  #beginAlone(graphqlContext: Record<string, unknown>, info: ResolveInfo): Operation {
    const request = graphqlContext.req ?? graphqlContext;
    const context = openContext({ app: this.app, transport: 'graphql', request });
    const operation = new Operation(context, info.operation);
    const unfinished = this.#unfinished.get(graphqlContext) ?? new Set();
    this.#unfinished.set(graphqlContext, unfinished.add(operation));
    operation.onIdle = (): void =>
      void andThen(end(operation), (stands) => stands && unfinished.delete(operation));
    return operation;
  }
}

function end(operation: Operation): Awaitable<boolean> {
  if (operation.verdict === undefined) {
    operation.verdict = tryToComplete(operation.context);
    operation.context.lifetime.handOver();
  }
  return operation.verdict;
}

/** Node's own flag, since any client can put an `Upgrade` header on an ordinary request. */
function isUpgrade(request: object): boolean {
  const raw = (request as { raw?: object }).raw ?? request;
  return (raw as { upgrade?: unknown }).upgrade === true;
}
