import fastifyCompress from '@fastify/compress';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import compression from 'compression';
import { onFastify, serve } from '../app/serve.js';

serve({
  prepare: (app) =>
    onFastify
      ? (app as NestFastifyApplication).register(fastifyCompress as never, { threshold: 0 })
      : app.use(compression({ threshold: 0 })),
});
