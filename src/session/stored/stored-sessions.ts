import { attempt } from '../../support/awaitable.js';
import type { Context } from '../../context/context.js';
import { currentContext } from '../../context/frame.js';
import { logFailure, logger } from '../../support/log.js';
import { runInRequestScope } from '../../context/running/run-in-request-scope.js';
import type { Bean } from '../../beans/bean.js';
import { LoadedSession } from './loaded-session.js';
import { UnclaimedNames } from './stored-names.js';
import type { OpenSession, SessionBackend, TakenSession } from '../session-backend.js';
import type { SessionBeanStore, StoredSession } from '../session-bean-store.js';
import { lostRaceError, viaStore } from '../session-errors.js';
import { endedFor, type SessionSettings } from '../session-options.js';

const EMPTY: StoredSession = { ended: false, beans: new Map() };

const NOTHING_TO_KEEP =
  'A login was to keep the beans of a session that had ended, and starts without them. A parallel ' +
  "request ended it, or the store's first answer was lost.";

/** Keeps session beans as state in a `SessionBeanStore`. Each request works on its own copies. */
export class StoredSessions implements SessionBackend {
  readonly #unclaimed = new UnclaimedNames(() => this.beans());

  constructor(
    private readonly remote: SessionBeanStore,
    private readonly settings: SessionSettings,
    private readonly beans: () => readonly Bean[],
  ) {}

  async open(key: string, context: Context): Promise<OpenSession> {
    const loaded = await viaStore(() => this.remote.load(key, this.settings.ttl)).catch(
      (error: unknown) => ({ error }),
    );
    if ('beans' in loaded) this.#unclaimed.reportAmong(loaded.beans.keys());
    return new LoadedSession(key, loaded, this.remote, this.settings, context);
  }

  openEmpty(key: string, context: Context): OpenSession {
    return new LoadedSession(key, EMPTY, this.remote, this.settings, context);
  }

  async take(key: string, refuseKey: boolean): Promise<TakenSession> {
    const taken = await viaStore(() =>
      this.remote.take(key, refuseKey ? endedFor(this.settings) : 0),
    );
    return {
      hasBeans: taken.beans.size > 0,
      storeFor: (open) => open.store(),
      moveTo: async (newKey, open): Promise<void> => {
        if (open) (open as LoadedSession).key = newKey;
        if (taken.ended) logger.warn(NOTHING_TO_KEEP);
        const changes = [...taken.beans].map(([name, next]) => ({
          name,
          expectedVersion: undefined,
          next,
        }));
        if (changes.length === 0) return;
        const result = await viaStore(() => this.remote.save(newKey, changes, this.settings.ttl));
        if (result !== 'saved') throw lostRaceError();
      },
      dispose: async (): Promise<void> => {
        const context = currentContext();
        if (taken.beans.size === 0) return;
        if (context?.active) return this.#runDisposers(key, taken, context);
        return runInRequestScope((own) => this.#runDisposers(key, taken, own as Context));
      },
    };
  }

  /** Restores the beans a last time. They are disposed when `context` ends. */
  async #runDisposers(key: string, taken: StoredSession, context: Context): Promise<void> {
    const session = new LoadedSession(
      key,
      { ...taken, ended: false },
      this.remote,
      this.settings,
      context,
    );
    session.forDisposal = true;
    for (const bean of this.beans().filter(
      (each) => each.factory.mayNeedDisposal && session.has(each),
    )) {
      await attempt<unknown>(
        () => bean.resolveIn(session.store()),
        (error) =>
          logFailure(`${bean.name} could not be restored for its disposal`, error, context.id),
      );
    }
  }
}
