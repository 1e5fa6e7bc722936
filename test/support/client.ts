import { Agent, type IncomingHttpHeaders, request } from 'node:http';

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  text: string;
  /** The parsed JSON, or else the text. */
  body: any;
}

type Headers = Record<string, string | string[] | undefined>;

/** A client over kept-alive loopback connections. An object is sent as JSON, text and bytes as they are. */
export function clientFor(port: number) {
  const agent = new Agent({ keepAlive: true });

  /** Starts a request and leaves writing, ending or destroying it to the caller. */
  function open(method: string, path: string, headers: Headers = {}) {
    const outgoing = request({ host: '127.0.0.1', port, method, path, headers, agent });
    const answer = new Promise<Answer>((resolve, reject) => {
      outgoing.on('error', reject).on('response', (incoming) => {
        const chunks: Buffer[] = [];
        incoming.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        incoming.on('end', () => {
          const bytes = Buffer.concat(chunks);
          const text = bytes.toString();
          const isJson = /json/.test(incoming.headers['content-type'] ?? '') && text !== '';
          resolve({
            status: incoming.statusCode!,
            headers: incoming.headers,
            bytes,
            text,
            body: isJson ? JSON.parse(text) : text,
          });
        });
      });
    });
    answer.catch(() => {});
    return { outgoing, answer };
  }

  function send(method: string, path: string, body?: unknown, headers: Headers = {}) {
    const literal = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    const type = body === undefined ? {} : { 'content-type': 'application/json' };
    const { outgoing, answer } = open(method, path, { ...type, ...headers });
    outgoing.end(literal ? body : JSON.stringify(body));
    return answer;
  }

  return {
    open,
    send,
    get: (path: string, headers?: Headers) => send('GET', path, undefined, headers),
    post: (path: string, body?: unknown, headers?: Headers) => send('POST', path, body, headers),
    /** Sends a GET whose client can leave. */
    start(this: void, path: string, headers?: Headers) {
      const { outgoing, answer } = open('GET', path, headers);
      outgoing.end();
      return { answer, leave: () => void outgoing.destroy() };
    },
  };
}
