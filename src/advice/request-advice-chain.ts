import { andThen, attempt, type Awaitable, inTurn, isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { ScopeError } from '../support/errors.js';
import { bodyKindOf } from '../body/media-type.js';
import {
  announcesBody,
  isUnsized,
  unparsedBodyError,
  wasLeftUnparsed,
  wrongShapeError,
} from '../routes/body/body-errors.js';
import type { BodyParameter } from '../routes/body/body-parameters.js';
import type { Advice } from '../routes/controller-advice.js';
import type { HttpInputMessage, RequestBodyAdvice } from './body-advice.js';

/** What `beforeBodyRead` needs from the HTTP framework. */
export interface RawBodyAccess {
  /** The whole body after content decoding, within the application's size limit. */
  read(context: Context): Promise<Buffer>;
  /** Throws if the application's parser refused the body as it was sent. */
  confirmOriginal(context: Context): void;
  /** Parses other bytes as the application would have. `type` is the parameter's. */
  parse(context: Context, message: HttpInputMessage, type: unknown): Promise<unknown>;
}

type Link = Advice<RequestBodyAdvice>;

/** The request advice of one route. */
export class RequestAdviceChain {
  readonly #before: Link[];
  readonly #after: Link[];
  readonly #empty: Link[];

  constructor(
    private readonly advice: readonly Link[],
    private readonly body: BodyParameter,
    private readonly raw: RawBodyAccess,
  ) {
    const having = (method: keyof RequestBodyAdvice): Link[] =>
      advice.filter(({ instance }) => method in instance);
    this.#before = having('beforeBodyRead');
    this.#after = having('afterBodyRead');
    this.#empty = having('handleEmptyBody');
  }

  get readsRawBody(): boolean {
    return this.#before.length > 0;
  }

  apply(context: Context): Awaitable<void> {
    // With @Next(), a request passes through several routes, and each advice must see it once.
    const applied = context.slot<readonly Link[]>(RequestAdviceChain);
    const due = applied ? this.advice.filter((link) => !applied.includes(link)) : this.advice;
    context.setSlot(RequestAdviceChain, applied ? [...applied, ...due] : due);
    return (applied ? new RequestAdviceChain(due, this.body, this.raw) : this).#run(context);
  }

  #run(context: Context): Awaitable<void> {
    if (!this.readsRawBody) return this.#adviseParsed(context, false);
    return this.#adviseBytes(context).then((changed) => this.#adviseParsed(context, changed));
  }

  /** Resolves to whether the body was replaced. */
  async #adviseBytes(context: Context): Promise<boolean> {
    const { request } = context;
    const { parameter } = this.body;
    const sent = await this.raw.read(context);
    // Copies, so that a change in place shows, and reaches neither the request nor the cached body.
    let message: HttpInputMessage = { headers: { ...request.headers }, body: Buffer.from(sent) };
    for (const { instance, type } of this.#before) {
      message = await instance.beforeBodyRead!(message, parameter, context);
      if (Buffer.isBuffer(message?.body) && isObject(message.headers)) continue;
      throw new ScopeError(
        `${type.name}.beforeBodyRead() must return { headers, body }, with a Buffer as the body.\n` +
          'Return the input if there is nothing to change.',
      );
    }
    const changed =
      !message.body.equals(sent) ||
      message.headers['content-type'] !== request.headers['content-type'];
    if (!changed && !this.#wantsUnparsed(context, sent)) return false;
    if (message.body.length === 0) request.body = undefined;
    else
      request.body = await this.raw.parse(
        context,
        message,
        this.body.key ? Object : parameter.type,
      );
    return true;
  }

  /**
   * For bytes that came back unchanged: whether no parser reads their type, and the parameter takes
   * them as they are. Otherwise the parser's verdict stands.
   */
  #wantsUnparsed(context: Context, sent: Buffer): boolean {
    const { key, dto, parameter } = this.body;
    const takesBytes =
      key === undefined && (parameter.type === String || parameter.type === Buffer);
    try {
      this.raw.confirmOriginal(context);
    } catch (refusal) {
      const noParser = (refusal as { getStatus?(): number }).getStatus?.() === 415;
      if (noParser && takesBytes) return true;
      throw refusal;
    }
    if (sent.length === 0 || context.request.body !== undefined) return false;
    // Express hands on what no parser reads, and the handler would get nothing for its DTO.
    if (dto) throw unparsedBodyError(context.request);
    return takesBytes;
  }

  #adviseParsed(context: Context, reparsed: boolean): Awaitable<void> {
    const { request } = context;
    if (!reparsed && wasLeftUnparsed(request)) {
      // A default from handleEmptyBody would silently take the place of what was sent.
      if (this.#empty.length > 0) throw unparsedBodyError(request);
      return undefined;
    }
    const empty =
      request.body === undefined || request.body === null || (!reparsed && isStandIn(context));
    return empty
      ? this.#adviseEmpty(context)
      : inTurn(this.#after, (link) => this.#afterBodyRead(link, context));
  }

  #adviseEmpty(context: Context): Awaitable<void> {
    let body: unknown;
    const advise = ({ instance }: Link): unknown =>
      andThen(
        instance.handleEmptyBody!(body, this.body.parameter, context),
        (result) => void (body = result),
      );
    return andThen(inTurn(this.#empty, advise), () => {
      if (body !== undefined) context.request.body = body;
    });
  }

  #afterBodyRead({ instance, type }: Link, context: Context): Awaitable<void> {
    const { request } = context;
    const { body } = request;
    const advised = attempt(
      () => instance.afterBodyRead!(body, this.body.parameter, context),
      (error) => {
        throw this.#blame(error, body);
      },
    );
    return andThen(advised, (result) => {
      if (result === undefined) {
        throw new ScopeError(
          `${type.name}.afterBodyRead() returned nothing.\nReturn the body, changed or not.`,
        );
      }
      request.body = result;
    });
  }

  /** Advice that trips over a body of the wrong shape has met the client's mistake, not its own. */
  #blame(error: unknown, body: unknown): unknown {
    const shape = this.body.key === undefined ? this.body.shape : 'object';
    if (!(error instanceof TypeError) || shape === 'scalar') return error;
    const fits =
      isObject(body) && (shape === 'either' || Array.isArray(body) === (shape === 'array'));
    return fits
      ? error
      : wrongShapeError('', shape === 'array' ? 'an array' : 'an object', body, error);
  }
}

/** Parsers turn no bytes at all into `{}` or `''`. */
function isStandIn({ request, body: cached }: Context): boolean {
  const { body } = request;
  const chunked = isUnsized(request);
  if (announcesBody(request) && !chunked) return false;
  if (body !== '' && !(isObject(body) && Object.keys(body).length === 0)) return false;
  const cacheable = !['multipart', 'other'].includes(bodyKindOf(cached.contentType));
  return !chunked || (cacheable && !cached.truncated && cached.raw.length === 0);
}
