import { type Awaitable, ignore, isThenable } from '../support/awaitable.js';
import {
  type BeanEntry,
  type BeanFrame,
  currentBeanFrame,
  type StoredBean,
} from './store/bean-entry.js';
import { ScopeError } from '../support/errors.js';
import { runInFrame } from '../context/frame.js';
import { Timer } from '../support/timer.js';
import type { BeanFactory } from './bean-factory.js';

/** A bean, as the construction of one of its instances sees it. */
export interface BuiltBean extends StoredBean {
  readonly scope: {
    readonly name: string;
    readonly shared: boolean;
    build?<T>(create: () => T): T;
  };
  readonly factory: BeanFactory;
  readonly initTimeout: number;
  /** Tells the scope that an instance is ready. */
  onReady(entry: BeanEntry): void;
}

/** The construction on the synchronous stack. One that has awaited is found through the frame. */
let onStack: BeanEntry | undefined;

/** The innermost instance that the running code is building. */
export function currentConstruction(): BeanEntry | undefined {
  const entry = onStack ?? currentBeanFrame()?.building;
  return entry?.state === 'building' ? entry : undefined;
}

function pathBetween(
  from: BeanEntry,
  to: BeanEntry,
  seen = new Set<BeanEntry>(),
): BeanEntry[] | undefined {
  if (from === to) return [from];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of from.waitsFor ?? []) {
    const path = pathBetween(next, to, seen);
    if (path) return [from, ...path];
  }
  return undefined;
}

function cycleError(path: readonly BeanEntry[]): ScopeError {
  const names = [...path, path[0]!].map(({ bean }) => bean.name);
  return new ScopeError(
    `${names[0]} needs itself to be built: ${names.join(' -> ')}.\n` +
      'Move one of these uses out of the constructor, factory or onScopeInit(), into a method.',
  );
}

/** Records that the running construction needs the unfinished `entry`, and refuses a cycle. */
export function waitFor(entry: BeanEntry, waiter = currentConstruction()): void {
  if (!waiter) return;
  const cycle = pathBetween(entry, waiter);
  if (cycle) throw cycleError(cycle);
  (waiter.waitsFor ??= new Set()).add(entry);
}

/** Each use of a prototype is a new entry, so its cycle shows as the same bean further up. */
export function refusePrototypeCycle(bean: BuiltBean): void {
  const path: BeanEntry[] = [];
  for (let entry = currentConstruction(); entry; entry = entry.parent) {
    path.unshift(entry);
    if (entry.bean === bean) throw cycleError(path);
  }
}

/**
 * Builds the instance for `entry`. On return the entry is ready, or has a `pending` promise. With
 * `canWait`, the bean's async dependencies are made ready first. `owner` is the bean that a
 * prototype is made for.
 */
export function construct(
  bean: BuiltBean,
  entry: BeanEntry,
  canWait: boolean,
  owner?: BeanEntry,
): void {
  const parent = (entry.parent = currentConstruction());
  if (parent) waitFor(entry, parent);
  const previous = onStack;
  onStack = entry;
  let built: Awaitable<object>;
  try {
    const simple = !bean.scope.shared && !bean.scope.build && !canWait && !bean.factory.mayWait;
    built = simple ? bean.factory.createAtOnce(entry) : createInFrame(bean, entry, canWait);
  } catch (error) {
    onStack = previous;
    settle(bean, entry, undefined, owner);
    throw error;
  }
  onStack = previous;
  if (built instanceof Promise) settleLater(bean, entry, built as Promise<object>, owner);
  else settle(bean, entry, built, owner);
}

function settleLater(
  bean: BuiltBean,
  entry: BeanEntry,
  built: Promise<object>,
  owner: BeanEntry | undefined,
): void {
  // A construction that nobody awaits must not find its context gone.
  const lifetime = entry.store.owner?.lifetime;
  lifetime?.holdForBackground();
  entry.pending = built.then(
    (instance) => {
      settle(bean, entry, instance, owner);
      return instance;
    },
    (error: unknown) => {
      settle(bean, entry, undefined, owner);
      throw error;
    },
  );
  const { constructions } = bean.sharedBeans;
  const settled = entry.pending.catch(ignore).then(async () => {
    lifetime?.releaseFromBackground();
    if (!lifetime && entry.evicted) await entry.evict();
    constructions.delete(settled);
  });
  if (!lifetime) constructions.add(settled);
}

function createInFrame(bean: BuiltBean, entry: BeanEntry, canWait: boolean): Awaitable<object> {
  const { factory, scope } = bean;
  const make = (): Awaitable<object> =>
    withinInitTimeout(bean, entry, factory.create(entry, canWait));
  const create = scope.build ? (): Awaitable<object> => scope.build!(make) : make;
  if (scope.shared) return entry.runDetached(entry, create);
  const outer = currentBeanFrame();
  const frame: BeanFrame = {
    context: outer?.context,
    shared: outer?.shared,
    whyNoContext: outer?.whyNoContext,
    findingUser: outer?.findingUser,
    completing: outer?.completing,
    locals: outer?.locals,
    building: entry,
  };
  return runInFrame(frame, create);
}

function withinInitTimeout(
  bean: BuiltBean,
  entry: BeanEntry,
  built: Awaitable<object>,
): Awaitable<object> {
  if (!isThenable(built)) return built;
  const { initTimeout } = bean;
  return new Promise<object>((resolve, reject) => {
    const giveUp = (): void => {
      if (entry.disposer) bean.factory.disposeAfter(built, entry);
      reject(
        new ScopeError(
          `${bean.name} was not ready after ${initTimeout} ms.\n` +
            'Give what its factory or onScopeInit() awaits a timeout of its own, or raise initTimeout.',
        ),
      );
    };
    const timer = new Timer(giveUp).start(initTimeout);
    void Promise.resolve(built)
      .then(resolve, reject)
      .finally(() => timer.stop());
  });
}

/** With no `instance` the construction failed: it is not cached, and what it made is disposed. */
function settle(
  bean: BuiltBean,
  entry: BeanEntry,
  instance: object | undefined,
  owner: BeanEntry | undefined,
): void {
  entry.pending = entry.parent = entry.waitsFor = undefined;
  entry.instance = instance;
  entry.state = instance ? 'ready' : 'failed';
  if (instance && owner?.state === 'building') {
    if (entry.needsDisposal) (owner.prototypes ??= []).push(entry);
    return;
  }
  entry.store.track(entry);
  if (instance && !owner) bean.onReady(entry);
  else void entry.evict();
}
