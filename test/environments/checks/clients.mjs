// Ways to reach the application. Each HTTP client gives `{ response, abort }`, where the response
// is a promise of `{ status, headers, stream }`.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGunzip } from 'node:zlib';
import { WebSocket } from 'ws';

const host = '127.0.0.1';

export function overHttp1({ ports }, { body, ...request }) {
  const outgoing = http.request({ host, port: ports.http, agent: false, ...request }).end(body);
  const response = once(outgoing, 'response').then(([stream]) => {
    return { status: stream.statusCode, headers: stream.headers, stream };
  });
  return { response, abort: () => outgoing.destroy() };
}

/** An abort cancels the stream and keeps the connection, as a browser does. */
export function overHttp2({ ports }, { method, path, headers, body }) {
  const session = http2.connect(`http://${host}:${ports.http}`);
  const stream = session.request({ ':method': method, ':path': path, ...headers });
  session.on('error', (error) => stream.destroy(error));
  stream.on('close', () => session.close()).end(body);
  const response = once(stream, 'response').then(([headers]) => {
    return { status: headers[':status'], headers, stream };
  });
  return { response, abort: () => stream.close(http2.constants.NGHTTP2_CANCEL) };
}

/** Sends an event in version 2 of API Gateway's format. */
export function asLambdaEvent({ ask }, { method, path, headers: { cookie, ...headers }, body }) {
  const [rawPath, rawQueryString = ''] = path.split('?');
  const event = {
    version: '2.0',
    rawPath,
    rawQueryString,
    headers: { host, ...headers },
    cookies: cookie && [cookie],
    requestContext: { http: { method, path: rawPath, sourceIp: host } },
    body: body?.toString('base64'),
    isBase64Encoded: true,
  };
  const response = ask('invoke', event).then((result) => ({
    status: result.statusCode,
    headers: { ...result.headers, 'set-cookie': result.cookies },
    stream: Readable.from([Buffer.from(result.body, result.isBase64Encoded ? 'base64' : 'utf8')]),
  }));
  return { response };
}

/** What the checks send their requests with. */
export function clientFor(application, transport) {
  function open(method, path, { user, id, json, body, headers } = {}) {
    const content = json ? JSON.stringify(json) : body;
    const bytes = content === undefined ? undefined : Buffer.from(content);
    const { response, abort } = transport(application, {
      method,
      path,
      body: bytes,
      headers: {
        'accept-encoding': 'gzip',
        ...(user && { 'x-user': user }),
        ...(id && { 'x-request-id': id }),
        ...(bytes && { 'content-type': 'application/json', 'content-length': `${bytes.length}` }),
        ...headers,
      },
    });
    const decode = ({ stream, ...head }) => {
      const zipped = head.headers['content-encoding'] === 'gzip';
      return { ...head, stream: zipped ? stream.pipe(createGunzip()) : stream };
    };
    return { response: response.then(decode), abort };
  }

  async function send(method, path, options) {
    const { status, headers, stream } = await open(method, path, options).response;
    const content = await text(stream);
    const isJson = headers['content-type']?.includes('json');
    return { status, headers, body: isJson ? JSON.parse(content) : content };
  }

  return {
    ...application,
    open,
    get: (path, options) => send('GET', path, options),
    post: (path, options) => send('POST', path, options),
    connect: (options) => connectSocket(application, options),
    message: (pattern, data) => sendMessage(application, pattern, data),
  };
}

async function connectSocket({ ports }, { user, id }) {
  const headers = { 'x-user': user, 'x-request-id': id };
  const socket = new WebSocket(`ws://${host}:${ports.socket}/socket`, { headers });
  await once(socket, 'open');
  return {
    async send(event) {
      socket.send(JSON.stringify({ event, data: {} }));
      return JSON.parse(await once(socket, 'message').then(([data]) => data));
    },
    close: () => socket.close(),
  };
}

/** Nest's TCP transport frames each packet as its length, "#" and JSON. */
async function sendMessage({ ports }, pattern, data) {
  const packet = JSON.stringify({ pattern, data, id: '1' });
  const socket = net.connect(ports.tcp, host).setEncoding('utf8');
  socket.write(`${packet.length}#${packet}`);
  let received = '';
  for await (const piece of socket) {
    received += piece;
    const start = received.indexOf('#') + 1;
    const end = start + parseInt(received);
    if (start > 0 && received.length >= end) return JSON.parse(received.slice(start, end));
  }
  throw new Error('The microservice hung up without a reply.');
}
