import type { IncomingMessage } from 'node:http';
import { ByteRecorder } from '../../body/byte-recorder.js';
import type { CachedBody } from '../../body/cached-body.js';
import { bodyKindOf } from '../../body/media-type.js';
import { ReceivedBody } from '../../body/received-body.js';
import type { Redactor } from '../../body/redaction.js';

export interface BodySettings {
  readonly cacheLimit: number;
  readonly redactor: Redactor;
}

/**
 * Records a body's bytes as Node hands them to the request stream, which neither reads the stream
 * nor changes when it flows. Recording stops for good once `wanted` says no.
 */
export function recordBytes(
  req: IncomingMessage,
  limit: number,
  wanted?: () => boolean,
): ByteRecorder {
  const recorder = new ByteRecorder(limit);
  if (req.readableLength > 0 || req.complete || req.readableDidRead) catchUp(req, recorder);
  // Node reports the end a moment after the last byte, and a filter may run in between.
  const length = Number(req.headers['content-length']);
  const push = Reflect.get(req, 'push');
  req.push = function (chunk: Buffer | string | null, encoding?: BufferEncoding): boolean {
    if (chunk === null) {
      recorder.complete = true;
      // The request object may outlive its context, and must not keep the bytes alive.
      req.push = push;
    } else if (wanted && !wanted()) recorder.overflowed = true;
    else recorder.add(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk, encoding));
    if (recorder.size === length) recorder.complete = true;
    return push.call(this, chunk, encoding);
  };
  return recorder;
}

/** Something asynchronous ran ahead of us, or a serverless host has read the body already. */
function catchUp(req: IncomingMessage, recorder: ByteRecorder): void {
  const { readableBuffer, rawBody } = req as {
    readableBuffer?: Iterable<unknown>;
    rawBody?: unknown;
  };
  const earlier = req.readableDidRead ? [rawBody] : [...(readableBuffer ?? [])];
  for (const chunk of earlier) if (Buffer.isBuffer(chunk)) recorder.add(chunk);
  recorder.overflowed ||= req.readableDidRead && !Buffer.isBuffer(rawBody);
  recorder.complete = req.complete || req.readableEnded;
}

export function cacheBody(
  req: IncomingMessage,
  { cacheLimit, redactor }: BodySettings,
): CachedBody | undefined {
  const { headers } = req;
  const type = headers['content-type'];
  if (type === undefined) return undefined;
  const kind = bodyKindOf(type);
  const recorder =
    kind === 'multipart' || kind === 'other' ? undefined : recordBytes(req, cacheLimit);
  return new ReceivedBody(type, headers['content-encoding'], recorder, redactor);
}
