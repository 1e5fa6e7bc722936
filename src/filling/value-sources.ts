import { type Abstract, BadRequestException, type InjectionToken, type Type } from '@nestjs/common';
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { type AttributeKey, attributeName } from '../context/attribute-key.js';
import { andThen } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import {
  checkOptions,
  checkValue,
  check,
  isFunction,
  isText,
  isToken,
} from '../support/option-checks.js';
import { readPath } from '../support/property-path.js';
import type { RequestContext, RequestLike } from '../context/request-context.js';
import { nameOf } from '../beans/tokens.js';

/**
 * Gives the value for a field of one object, or a promise of it. `undefined` and `null` mean that
 * there is none.
 */
export type ValueSource = { read(context: RequestContext): unknown }['read'];

export interface SourceTraits {
  /** Completes "the field needs …" in the answer to a request that lacks the value. */
  readonly needs: string;
  readonly unauthorized?: boolean;
  readonly defaultMethods?: readonly string[];
  /** Asked for each object, and not once for all of a request's. */
  readonly perObject?: boolean;
  readonly provider?: InjectionToken;
}

const TRAITS = Symbol.for('nestjs-spring-scopes/source-traits');

export function traitsOf(source: ValueSource): SourceTraits {
  return (
    (source as { [TRAITS]?: SourceTraits })[TRAITS] ?? {
      needs: 'a value that this request does not give',
      perObject: true,
    }
  );
}

function source(traits: SourceTraits, read: (context: Context) => unknown): ValueSource {
  return Object.assign(read as ValueSource, { [TRAITS]: traits });
}

/**
 * A request header. `decode` undoes percent-encoding, and `'form'` also reads `+` as a space. A
 * blank header is no value, and one that is repeated with different values is a 400.
 */
export function fromHeader(
  name: string,
  options: {
    /** `true` undoes percent-encoding. `'form'` also reads `+` as a space. */
    decode?: boolean | 'form';
  } = {},
): ValueSource {
  checkValue('fromHeader(): the name', name, isText);
  checkOptions('fromHeader()', options, {
    decode: check(
      "true, false or 'form'",
      (value) => typeof value === 'boolean' || value === 'form',
    ),
  });
  const header = name.toLowerCase();
  return source({ needs: `the header "${header}"` }, ({ request }) => {
    const text = asUtf8(singleHeader(request, header) ?? '').trim();
    if (!text) return undefined;
    try {
      if (options.decode === 'form') return decodeURIComponent(text.replaceAll('+', ' '));
      return options.decode ? decodeURIComponent(text) : text;
    } catch {
      throw new BadRequestException(`The header "${header}" is not valid percent-encoded UTF-8.`);
    }
  });
}

/** Node reads a header's bytes as Latin-1. That stands only if they are not UTF-8. */
function asUtf8(text: string): string {
  if (!/[\x80-\xff]/.test(text)) return text;
  const bytes = Buffer.from(text, 'latin1');
  return isUtf8(bytes) && bytes.toString('latin1') === text ? bytes.toString() : text;
}

function singleHeader(request: RequestLike, name: string): string | undefined {
  const value = Object.hasOwn(request.headers, name) ? request.headers[name] : undefined;
  if (value === undefined) return undefined;
  const { rawHeaders } =
    (request as { raw?: IncomingMessage }).raw ?? (request as unknown as IncomingMessage);
  const sent = rawHeaders.filter(
    (_, index) => index % 2 === 1 && isNamed(rawHeaders[index - 1]!, name),
  );
  // Node joins repeats or keeps the first. Anything else is what a middleware put there, and stands.
  const asSent = sent.length > 1 && (value === sent.join(', ') || value === sent[0]);
  const values = asSent ? sent : [value].flat().map(String);
  if (values.every((each) => each === values[0])) return values[0];
  throw new BadRequestException(
    `The header "${name}" is repeated with different values. Send it once.`,
  );
}

function isNamed(sent: string, name: string): boolean {
  return sent.length === name.length && sent.toLowerCase() === name;
}

/** A parameter of the route's path. */
export function fromParam(name: string): ValueSource {
  checkValue('fromParam(): the name', name, isText);
  return source(
    { needs: `the path parameter "${name}"` },
    ({ request }) => (request.params as Record<string, unknown> | undefined)?.[name],
  );
}

/** A property of the current user, by a dotted path. Without one the request gets a 401. */
export function fromUser(path: string): ValueSource {
  checkValue('fromUser(): the path', path, isText);
  return source({ needs: `a signed-in user with "${path}"`, unauthorized: true }, (context) =>
    andThen(context.findUser(), (user) => readPath(user, path)),
  );
}

/** An attribute of the context. */
export function fromAttribute(key: string | AttributeKey<unknown>): ValueSource {
  const name = key && attributeName(key);
  checkValue('fromAttribute(): the key', name, isText);
  return source({ needs: `the request attribute "${name}"` }, (context) =>
    context.getAttribute(name),
  );
}

/** The id of the request. By default on POST only. */
export function fromRequestId(): ValueSource {
  return source({ needs: 'a request id', defaultMethods: ['POST'] }, ({ id }) => id);
}

/** A new UUID for each object. By default on POST only. */
export function fromUuid(): ValueSource {
  return source({ needs: 'a UUID', defaultMethods: ['POST'], perObject: true }, () => randomUUID());
}

/** What `read` gets from a provider of any module. It is asked for each object. */
export function fromProvider<T>(
  token: string | symbol | Type<T> | Abstract<T>,
  read: { read(provider: T, context: RequestContext): unknown }['read'],
): ValueSource {
  checkValue('fromProvider(): the token', token, isToken);
  checkValue('fromProvider(): the second argument', read, isFunction);
  const neededBy = `fromProvider(${nameOf(token)})`;
  return source({ ...traitsOf(read as ValueSource), provider: token }, (context) =>
    read(context.app!.host.lookUp<T>(token, neededBy), context),
  );
}
