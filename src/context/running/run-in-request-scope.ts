import type { ForwardReference, InjectionToken } from '@nestjs/common';
import { isObservable, lastValueFrom } from 'rxjs';
import { Application } from '../application.js';
import type { AttributeKey } from '../attribute-key.js';
import { andThen, type Awaitable, inTurn } from '../../support/awaitable.js';
import type { Context } from '../context.js';
import { ScopeError } from '../../support/errors.js';
import { currentContext, runInFrame } from '../frame.js';
import { ACCEPTABLE_ID, isAcceptableId, openContext } from '../open-context.js';
import {
  check,
  checkOptions,
  checkValue,
  isFlag,
  isFunction,
  isRecord,
} from '../../support/option-checks.js';
import { isPreloadList, preloadedAt, type PreloadToken } from '../preloads.js';
import type { RequestContext } from '../request-context.js';
import { readSnapshot } from '../snapshot.js';
import { OPENS_SCOPE, realInstanceOf, wrappingDecorator } from '../../support/wrap-method.js';

/** What a context opened by hand starts with. By default it inherits nothing from the current one. */
export interface RunOptions {
  /**
   * Starts with the current context's id and user, and a copy of its attributes; never with its beans
   * or its request. The other options win over these.
   */
  inherit?: boolean;
  /** 1 to 128 printable ASCII characters. By default the snapshot's id, else a new one. */
  id?: string;
  /** The user that `context.user` and `@CurrentUser()` give. */
  user?: unknown;
  /** Attributes by name, or pairs of key and value. They win over the snapshot's. */
  attributes?:
    Record<string, unknown> | Iterable<readonly [string | AttributeKey<unknown>, unknown]>;
  /** What `context.request` and `@InjectRequest()` give. */
  request?: object;
  /** A result of `snapshotContext()`. It is checked, since it comes from outside. */
  snapshot?: unknown;
  /** Async or session beans to make ready before the work starts, as `@Preload()` does. */
  preload?: readonly (InjectionToken | ForwardReference)[];
}

const anything = check('anything', () => true);
const RUN_OPTIONS = {
  inherit: isFlag,
  id: check(ACCEPTABLE_ID, isAcceptableId),
  user: anything,
  attributes: check(
    'an object or a list of pairs',
    (value) => typeof value === 'object' && value !== null,
  ),
  request: isRecord,
  snapshot: anything,
  preload: isPreloadList,
};

/** Runs `work` in a new context, and resolves once that context's beans are disposed. */
export async function runInRequestScope<T>(
  work: (context: RequestContext) => Awaitable<T>,
  options: RunOptions = {},
): Promise<T> {
  checkValue('runInRequestScope(): the work', work, isFunction);
  return runAs('runInRequestScope()', work, [], options);
}

async function runAs<T>(
  caller: string,
  work: (context: RequestContext) => Awaitable<T>,
  declared: readonly PreloadToken[],
  options: RunOptions = {},
): Promise<T> {
  checkOptions(caller, options, RUN_OPTIONS);
  const tokens = [...declared, ...(options.preload ?? [])];
  const { request, attributes = {} } = options;
  const restored = options.snapshot === undefined ? undefined : readSnapshot(options.snapshot);
  const pairs = [
    ...(restored?.attributes ?? []),
    ...(Symbol.iterator in attributes ? attributes : Object.entries(attributes)),
  ];
  const outer = currentContext();
  const app = outer?.app ?? onlyApplication();
  const parent = options.inherit ? outer : undefined;
  if (parent && !parent.readable) throw parent.endedError(`${caller} was to inherit`);
  const id = options.id ?? restored?.id ?? parent?.id;
  // The new context has no request from which a `currentUser` provider could find the user later.
  const user = options.user === undefined ? parent?.findUser() : options.user;
  const context = openContext({ app, transport: 'job', id, request });
  if (parent) context.copyAttributesOf(parent);
  if (outer) context.setSlot('openedIn', outer);
  try {
    return await runToCompletion(context, () => {
      for (const [key, value] of pairs) context.setAttribute(key, value);
      const start = (known: unknown): Awaitable<T> => {
        if (known !== undefined) context.setUser(known);
        return andThen(
          inTurn(tokens, (token) => preload(context, token, caller)),
          () => work(context),
        );
      };
      return options.user === undefined ? andThen(user, start) : start(user);
    });
  } finally {
    context.lifetime.release();
    await context.ended();
  }
}

/** With several in the process there is none, and the context joins that of the first bean it uses. */
function onlyApplication(): Application | undefined {
  const running = Application.running();
  return running.length === 1 ? running[0] : undefined;
}

/** With no application at all, as in a unit test, there is no bean to wait for. */
function preload({ app }: Context, token: PreloadToken, caller: string): unknown {
  if (app || Application.running().length === 0) return app?.host.preload(token, caller);
  throw new ScopeError(
    `${caller} cannot tell whose beans to preload, since several applications are open.\n` +
      "Close the others, or await the bean's ObjectProvider.resolve() in the work itself.",
  );
}

/** Runs `work` in `context`, records how it went, and runs the `beforeCompletion` callbacks. */
export function runToCompletion<T>(context: Context, work: () => Awaitable<T>): Promise<T> {
  return runInFrame(context, async () => {
    try {
      return await work();
    } catch (error) {
      context.fail(error);
      throw error;
    } finally {
      await context.runBeforeCompletion();
    }
  });
}

/**
 * Runs each call of the method in a new context. The method then returns a promise; for an
 * Observable, of its last value. `options` may be a function of the method's arguments, as in
 * `(job: Job) => ({ snapshot: job.data.context })`.
 */
export function WithRequestScope<Args extends unknown[]>(
  options?: RunOptions | ((...args: Args) => RunOptions),
): MethodDecorator {
  return wrappingDecorator('@WithRequestScope()', (method, name, holder, key) => {
    async function inNewScope(this: unknown, ...args: unknown[]): Promise<unknown> {
      const work = async (): Promise<unknown> => {
        const instance = realInstanceOf(this);
        const result = await method.apply(instance, args);
        // A bean ends with this context, so its caller gets the proxy back.
        if (result === instance) return this;
        return isObservable(result) ? lastValueFrom(result, { defaultValue: undefined }) : result;
      };
      const given = typeof options === 'function' ? options(...(args as Args)) : options;
      return andThen(given, (ready) => runAs(`${name}()`, work, preloadedAt(holder, key), ready));
    }
    Reflect.defineMetadata(OPENS_SCOPE, true, inNewScope);
    Reflect.defineMetadata(OPENS_SCOPE, true, holder, key);
    return inNewScope;
  });
}
