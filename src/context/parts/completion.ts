import { attempt, type Awaitable, andThen, inTurn } from '../../support/awaitable.js';
import type { Context } from '../context.js';
import { ScopeError } from '../../support/errors.js';
import { logFailure } from '../../support/log.js';
import type { Outcome } from '../request-context.js';

type Callback = (outcome: Outcome) => unknown;

interface Before {
  readonly callback: Callback;
  readonly decisive: boolean;
}

/** The callbacks that a context runs before and after its answer. */
export class Completion {
  /** The outcome while the `beforeCompletion` callbacks run. Only their own failure changes it. */
  verdict: Outcome | undefined;
  readonly #before: Before[] = [];
  readonly #after: Callback[] = [];
  #afterHasRun = false;

  constructor(private readonly context: Context) {}

  /** The failure of a `decisive` callback replaces even an earlier error. */
  addBefore(callback: Callback, decisive: boolean): void {
    this.#before.push({ callback, decisive });
  }

  addAfter(callback: Callback): void {
    if (this.#afterHasRun) {
      throw new ScopeError(
        'onComplete() was called while the beans were being disposed, too late for it to run. ' +
          'Do the work in the disposer itself.',
      );
    }
    this.#after.push(callback);
  }

  /**
   * Runs every callback, and throws if one of them turned a success into a failure. When the work
   * had already failed, that first error stands and the later ones are logged.
   */
  runBefore(): Awaitable<void> {
    const { context } = this;
    const failures: unknown[] = [];
    let { failed } = context;
    this.verdict = context.outcome;
    const run = ({ callback, decisive }: Before): unknown =>
      attempt(
        () => callback(context.outcome),
        (error) => {
          if (failed && !decisive)
            logFailure('A beforeCompletion callback failed', error, context.id);
          else failures.push(error);
          if (!failed) this.verdict = { ...context.outcome, succeeded: false, error };
          failed = true;
          context.fail(error);
        },
      );
    return andThen(inTurn(this.#before, run), () => {
      this.verdict = undefined;
      if (failures.length > 0) throw failures[0];
    });
  }

  runAfter(): Awaitable<void> {
    const { context } = this;
    const run = (callback: Callback): unknown =>
      attempt(
        () => callback(context.outcome),
        (error) => logFailure('An onComplete callback failed', error, context.id),
      );
    return andThen(inTurn(this.#after, run), () => {
      this.#afterHasRun = true;
    });
  }
}
