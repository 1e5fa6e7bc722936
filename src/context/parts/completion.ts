import { attempt, type Awaitable, andThen, inTurn } from '../../support/awaitable.js';
import { ScopeError } from '../../support/errors.js';
import { logFailure } from '../../support/log.js';
import type { Outcome } from '../request-context.js';

type Callback = (outcome: Outcome) => unknown;

interface Before {
  readonly callback: Callback;
  /** Its failure replaces even an earlier error. */
  readonly decisive: boolean;
}

/**
 * How the work of one context ends: its first error, and the callbacks before and after its answer.
 * An HTTP request that succeeds and has no callback never needs one.
 */
export class Completion {
  /** `completing` lasts while the `beforeCompletion` callbacks run. */
  answer: 'pending' | 'completing' | 'given' = 'pending';
  failed = false;
  error: unknown;
  /** The outcome while completing. It is taken once, and only a callback's own failure changes it. */
  verdict: Outcome | undefined;
  #before: Before[] | undefined;
  #after: Callback[] | undefined;
  #afterHasRun = false;

  constructor(private readonly context: { readonly id: string; readonly outcome: Outcome }) {}

  get hasCallbacks(): boolean {
    return this.#before !== undefined || this.#after !== undefined;
  }

  /** Only the first error counts. */
  fail(error: unknown): void {
    if (this.failed) return;
    this.failed = true;
    this.error = error;
  }

  addBefore(callback: Callback, decisive: boolean): void {
    (this.#before ??= []).push({ callback, decisive });
  }

  addAfter(callback: Callback): void {
    if (this.#afterHasRun) {
      throw new ScopeError(
        'onComplete() was called while the beans were being disposed, too late for it to run. ' +
          'Do the work in the disposer itself.',
      );
    }
    (this.#after ??= []).push(callback);
  }

  /**
   * Runs every callback, and throws if one of them turned a success into a failure. When the work
   * had already failed, that first error stands and the later ones are logged.
   */
  async runBefore(): Promise<void> {
    const { context } = this;
    const failures: unknown[] = [];
    let { failed } = this;
    // In this order, since work that has reached its answer was not cut short.
    this.answer = 'completing';
    this.verdict = context.outcome;
    await inTurn(this.#before ?? [], ({ callback, decisive }) =>
      attempt(
        () => callback(context.outcome),
        (error) => {
          if (failed && !decisive)
            logFailure('A beforeCompletion callback failed', error, context.id);
          else failures.push(error);
          if (!failed) this.verdict = { ...context.outcome, succeeded: false, error };
          failed = true;
          this.fail(error);
        },
      ),
    );
    this.verdict = undefined;
    this.answer = 'given';
    if (failures.length > 0) throw failures[0];
  }

  runAfter(): Awaitable<void> {
    const { context } = this;
    const run = (callback: Callback): unknown =>
      attempt(
        () => callback(context.outcome),
        (error) => logFailure('An onComplete callback failed', error, context.id),
      );
    return andThen(inTurn(this.#after ?? [], run), () => {
      this.#afterHasRun = true;
    });
  }

  /** Lets go of the callbacks, and of all that they refer to. */
  dropCallbacks(): void {
    this.#before = this.#after = undefined;
  }
}
