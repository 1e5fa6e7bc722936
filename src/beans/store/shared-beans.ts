import { type Awaitable, inTurn } from '../../support/awaitable.js';
import type { BeansAtShutdown } from '../../context/application.js';
import { disposalOrder, type Ranked } from './disposal-order.js';

interface SharedInstance extends Ranked {
  /** Takes it out of use. It is disposed once no context is using it. */
  evict(): Awaitable<void>;
}

/** The instances of one application that belong to no context, so that its shutdown can dispose them. */
export class SharedBeans implements BeansAtShutdown {
  /** The shutdown has reached them, so a new one lasts only as long as its users. */
  closed = false;
  /** Those with something to dispose, oldest first. */
  readonly undisposed = new Set<SharedInstance>();
  /** Those that are still being built. Each settles once its instance is dealt with. */
  readonly constructions = new Set<Promise<unknown>>();

  get needsDisposal(): boolean {
    return this.undisposed.size > 0;
  }

  async close(): Promise<void> {
    this.closed = true;
    await inTurn(disposalOrder([...this.undisposed]), (instance) => instance.evict());
    await Promise.all(this.constructions);
  }
}
