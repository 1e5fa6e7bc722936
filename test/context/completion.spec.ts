import { RequestContextHolder, RequestScope, runInRequestScope } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import type { Context } from '../../src/context/context.js';
import { compile } from '../support/app.js';
import { failureOf } from '../support/signals.js';

it('lets only their own failure change the outcome that beforeCompletion callbacks get', async () => {
  const seen: unknown[] = [];
  const own = new Error('commit failed');
  const error = await failureOf(() =>
    runInRequestScope((context) => {
      // As when a handler throws after it has answered.
      context.beforeCompletion(() => (context as Context).fail(new Error('second answer')));
      context.beforeCompletion(({ succeeded }) => {
        seen.push(succeeded, context.outcome.succeeded);
        throw own;
      });
      context.beforeCompletion((outcome) => seen.push(outcome.succeeded, outcome.error));
    }),
  );
  expect([error, seen]).toEqual([own, [true, true, false, own]]);
});

it('tells them of a success when the work ran to its end after its client left', async () => {
  const seen: unknown[] = [];
  await runInRequestScope((context) => {
    context.beforeCompletion((outcome) => seen.push(outcome));
    (context as Context).abort();
  });
  expect(seen).toMatchObject([{ succeeded: true, aborted: true }]);
});

it('refuses onComplete() in a disposer, even in a context that has had no callback', async () => {
  @RequestScope()
  class Late {
    use() {}
    onScopeDestroy() {
      RequestContextHolder.current().onComplete(() => {});
    }
  }
  const { module, logs } = await compile({ providers: [Late] });
  await runInRequestScope(() => module.get(Late).use());
  expect(logs).toEqual([expect.stringContaining('too late for it to run')]);
});
