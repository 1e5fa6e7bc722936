import { currentFrame } from '../../context/frame.js';

export const LIFECYCLE_HOOKS: readonly string[] = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/** What test runners and their printers read from any object that they are shown. */
const SCANNED_KEYS = [
  '$$typeof',
  'asymmetricMatch',
  'nodeType',
  'tagName',
  'hasAttribute',
  '_isMockFunction',
  '__esModule',
  '@@__IMMUTABLE_ITERABLE__@@',
  '@@__IMMUTABLE_RECORD__@@',
];

const ENHANCER_METHODS = ['canActivate', 'intercept', 'transform', 'catch'];

/** Tells a tool that looks at every provider from a real use of a bean. */
export class Probes {
  /** Until the application has booted, tools are still scanning. */
  booting = true;
  readonly #keys: ReadonlySet<PropertyKey>;

  constructor(moreKeys: readonly string[]) {
    this.#keys = new Set([...SCANNED_KEYS, ...moreKeys]);
  }

  /** Even a scope that is active everywhere builds nothing for a scanner. */
  get scanning(): boolean {
    return this.booting && !currentFrame();
  }

  /** Outside the scope, this key reads as `undefined`. */
  isProbe(key: PropertyKey): boolean {
    return typeof key === 'symbol' || this.#keys.has(key) || this.neverBuilds(key);
  }

  /** Up to 11.1, Nest reads the `name` of a global enhancer, to tell an instance from a class. */
  isEnhancerCheck(key: PropertyKey, prototype: object): boolean {
    return key === 'name' && this.scanning && ENHANCER_METHODS.some((name) => name in prototype);
  }

  /** Awaiting a proxy, or Nest looking for a hook, is no reason to build the bean. */
  neverBuilds(key: PropertyKey): boolean {
    return key === 'then' || this.isLifecycleHook(key);
  }

  isLifecycleHook(key: PropertyKey): boolean {
    return LIFECYCLE_HOOKS.includes(key as string);
  }
}
