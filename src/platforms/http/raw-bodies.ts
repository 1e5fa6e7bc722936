import {
  BadRequestException,
  HttpException,
  PayloadTooLargeException,
  UnsupportedMediaTypeException,
} from '@nestjs/common';
import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream';
import type { HttpInputMessage } from '../../advice/body-advice.js';
import type { RawBodyAccess } from '../../advice/request-advice-chain.js';
import { decompress } from '../../body/body-decoding.js';
import { decodeText } from '../../body/text-decoding.js';
import type { ByteRecorder } from '../../body/byte-recorder.js';
import type { Context } from '../../context/context.js';
import { ScopeError } from '../../support/errors.js';
import { bodyKindOf, charsetOf } from '../../body/media-type.js';
import {
  announcesBody,
  hasPlaceholderBody,
  unparsedBodyError,
} from '../../routes/body/body-errors.js';
import type { BodyParsers, HttpPair, RefusalSink } from './http-driver.js';
import type { HttpExchange } from './http-exchange.js';
import { contextIn } from './own-context.js';
import { recordBytes } from './record-body.js';

interface Capture {
  readonly recorder: ByteRecorder;
  refusal?: unknown;
}

/** Gives `beforeBodyRead` the whole body, and holds a parser's refusal back until it has had its say. */
export class RawBodies implements RawBodyAccess, RefusalSink {
  constructor(
    private readonly app: Context['app'],
    private readonly parsers: () => BodyParsers,
  ) {}

  /** The parser that reads the body bounds it. One that gives up lets the rest flow to nobody. */
  capture(context: Context, { req }: HttpPair): void {
    if (bodyKindOf(req.headers['content-type']) === 'multipart') return;
    if (req.readableDidRead && !('rawBody' in req)) return;
    const wanted = (): boolean => req.readableFlowing !== true || req.listenerCount('data') > 0;
    context.setSlot<Capture>(this, { recorder: recordBytes(req, Infinity, wanted) });
    this.parsers().beforeParsing?.();
  }

  wants(request: object): boolean {
    return this.#captureOf(request) !== undefined;
  }

  isRouted(request: object): boolean {
    return contextIn(this.app, request)?.route !== undefined;
  }

  defer(request: object, refusal: unknown): void {
    const capture = this.#captureOf(request);
    if (capture) capture.refusal = refusal;
  }

  refusalOf(request: object): unknown {
    return this.#captureOf(request)?.refusal;
  }

  confirmOriginal(context: Context): void {
    const refusal = this.refusalOf(context.request);
    if (refusal) throw refusal;
  }

  async read(context: Context): Promise<Buffer> {
    const { pair } = context.exchange as HttpExchange;
    const { req } = pair;
    const recorder = context.slot<Capture>(this)?.recorder;
    if (!recorder) return uncaptured(req);
    const coding = req.headers['content-encoding'];
    const unread = !req.readableEnded && (announcesBody(req) || !recorder.complete);
    const limit = unread || coding !== undefined ? await this.parsers().limitFor(pair) : Infinity;
    // Once the bytes are read, a placeholder could not be told from a parsed `{}`.
    if (unread && hasPlaceholderBody(pair.request)) pair.request.body = undefined;
    if (unread) await drain(req, recorder, limit);
    const bytes = recorder.overflowed ? 'too-large' : decompress(recorder.bytes(), coding, limit);
    if (bytes === 'too-large') throw tooLarge();
    if (bytes === 'corrupt')
      throw new BadRequestException('The request body does not match its Content-Encoding.');
    if (bytes === 'unsupported')
      throw new UnsupportedMediaTypeException('The Content-Encoding is not supported.');
    return bytes;
  }

  async parse(context: Context, message: HttpInputMessage, type: unknown): Promise<unknown> {
    const contentType = message.headers['content-type'];
    if (type === Buffer) return message.body;
    if (type === String) return decodeText(message.body, charsetOf(contentType));
    const { pair } = context.exchange as HttpExchange;
    const kind = bodyKindOf(contentType);
    // Ciphertext travels as text or bytes, and says nothing about what it turns into.
    const isJson = kind !== 'form' && kind !== 'xml';
    const asJson = {
      body: message.body,
      headers: { ...message.headers, 'content-type': 'application/json' },
    };
    try {
      const parsed =
        (kind === 'text' || kind === 'other'
          ? undefined
          : await this.parsers().parse(pair, message)) ??
        (isJson ? await this.parsers().parse(pair, asJson) : undefined);
      if (parsed) return parsed.body;
      if (isJson) return parseJsonStrictly(decodeText(message.body, charsetOf(contentType)));
    } catch (error) {
      throw reparseError(error, isJson);
    }
    throw unparsedBodyError({ ...context.request, headers: message.headers });
  }

  #captureOf(request: object): Capture | undefined {
    return contextIn(this.app, request)?.slot(this);
  }
}

function tooLarge(): HttpException {
  return new PayloadTooLargeException('The request body is too large.');
}

/** Skipping the advice here would let such a request past a signature check. */
function uncaptured(req: IncomingMessage): Buffer {
  if (bodyKindOf(req.headers['content-type']) === 'multipart') {
    throw new UnsupportedMediaTypeException(
      'This route reads the whole body before parsing, so it takes no multipart.',
    );
  }
  if (!announcesBody(req)) return Buffer.alloc(0);
  throw new ScopeError(
    "beforeBodyRead() cannot get this body: a middleware changed the request's URL or method on " +
      'its way to the route, or a parser outside the Nest application had read it already.\n' +
      "Add the original path to the handler's own, and register parsers through the Nest application.",
  );
}

/** Reads a body that no parser wanted. */
function drain(req: IncomingMessage, recorder: ByteRecorder, limit: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const checkSize = (): void => {
      if (recorder.size <= limit && !(Number(req.headers['content-length']) > limit)) return;
      recorder.overflowed = true;
      reject(tooLarge());
    };
    checkSize();
    req.on('data', checkSize).resume();
    finished(req, (cause) =>
      cause ? reject(new BadRequestException('The request was aborted.', { cause })) : resolve(),
    );
  });
}

/** For an application that has no JSON parser of its own. */
function parseJsonStrictly(text: string): unknown {
  return JSON.parse(text, (key, value: unknown) => {
    if (key === '__proto__') throw new SyntaxError('The key __proto__ is not allowed.');
    return value;
  });
}

/** A parser's own message may quote the decrypted text. */
function reparseError(cause: unknown, isJson: boolean): HttpException {
  if ((cause as { statusCode?: unknown } | undefined)?.statusCode === 413) return tooLarge();
  const message = `The request body is not valid ${isJson ? 'JSON' : 'for its Content-Type'} once it is decoded.`;
  return new BadRequestException(message, { cause, description: 'Bad Request' });
}
