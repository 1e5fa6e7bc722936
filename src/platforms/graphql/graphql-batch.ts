import type { Context } from '../../context/context.js';
import { openContext } from '../../context/open-context.js';

/** Opens the context of one operation in a batch. They have beans of their own, and are answered together. */
export function openInBatch(http: Context): Context {
  const { app, id, request, response, body } = http;
  const batch = http.slot<Context[]>(openInBatch) ?? http.setSlot(openInBatch, startBatch(http));
  const context = openContext({ app, transport: 'graphql', id, request, response, body });
  batch.push(context);
  context.inherit(http);
  if (http.signal.aborted) context.abort();
  if (http.unanswered) {
    http.beforeCompletion(({ error }) => {
      // The client will get an error for the whole batch, so nothing more may be committed.
      if (http.failed) context.fail(error);
      return context.runBeforeCompletion();
    });
  }
  return context;
}

function startBatch(http: Context): Context[] {
  const batch: Context[] = [];
  http.onComplete(() => {
    for (const context of batch) context.lifetime.release();
    return Promise.all(batch.map((context) => context.ended()));
  });
  http.signal.addEventListener('abort', () => batch.forEach((context) => context.abort()));
  return batch;
}
