// Loaded before the application. What Sentry would send is kept in `sent`.
import * as Sentry from '@sentry/nestjs';
import { writeFileSync } from 'node:fs';

export const sent: unknown[] = [];

Sentry.init({
  dsn: 'http://key@127.0.0.1/1',
  tracesSampleRate: process.env.TRACING === 'on' ? 1 : undefined,
  transport: () => ({
    async send([, items]) {
      for (const [{ type }, payload] of items) sent.push({ type, payload });
      return {};
    },
    flush: async () => true,
  }),
});

// The demo takes no commands, so this is how its checks learn what was sent.
if (process.env.SENT_FILE) {
  process.once('beforeExit', async () => {
    await Sentry.flush();
    writeFileSync(process.env.SENT_FILE!, JSON.stringify(sent));
  });
}
