// Fastify speaks HTTP/2 itself. Express needs a bridge.
import express from 'express';
import http2Express from 'http2-express';
import { createServer, Http2ServerResponse } from 'node:http2';
import { listenOnLoopback, onFastify, serve } from '../app/serve.js';

// express-session calls this private method of HTTP/1's response.
if (!onFastify) {
  Object.assign(Http2ServerResponse.prototype, {
    _implicitHeader(this: Http2ServerResponse) {
      if (!this.headersSent) this.writeHead(this.statusCode);
    },
  });
}

serve({
  fastifyOptions: { http2: true },
  express: () => http2Express(express),
  async listen(app) {
    if (!onFastify) return listenOnLoopback(createServer(app.getHttpAdapter().getInstance()));
    await app.listen(0, '127.0.0.1');
    return app.getHttpServer().address().port;
  },
});
