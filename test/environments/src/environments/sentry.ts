import { type CallHandler, type ExecutionContext } from '@nestjs/common';
import * as Sentry from '@sentry/nestjs';
import { SentryModule } from '@sentry/nestjs/setup';
import { tap } from 'rxjs';
import { serve } from '../app/serve.js';
import { sent } from './sentry.preload.js';

const reportErrors = {
  intercept: (_context: ExecutionContext, next: CallHandler) =>
    next.handle().pipe(tap({ error: (error) => Sentry.captureException(error) })),
};

serve({
  imports: [SentryModule.forRoot()],
  prepare: (app) => app.useGlobalInterceptors(reportErrors),
  commands: {
    async sent() {
      await Sentry.flush();
      return { version: Sentry.SDK_VERSION, sent };
    },
  },
});
