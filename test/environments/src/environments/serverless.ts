// No HTTP server: the checks hand the function the events that API Gateway would.
import serverlessExpress from '@codegenie/serverless-express';
import { onFastify, serve } from '../app/serve.js';

let handler: (event: unknown, context: object) => unknown;

serve({
  async listen(app) {
    const instance = app.getHttpAdapter().getInstance();
    if (onFastify) await instance.ready();
    handler = (serverlessExpress as any)({ app: onFastify ? instance.routing : instance });
    return undefined;
  },
  commands: { invoke: (event) => handler(event, {}) },
});
