import type { InjectionToken } from '@nestjs/common';
import type { ContextSettings } from './context/application.js';
import { ScopeError } from './support/errors.js';
import * as checks from './support/option-checks.js';
import { Redactor } from './body/redaction.js';
import type { CurrentUserResolver, RequestLike } from './context/request-context.js';
import type { HttpSettings } from './platforms/http/http-platform.js';
import type { BeanScope } from './beans/bean-scope.js';
import { type CustomScope, customScope } from './scopes/custom.scope.js';
import {
  type SessionOptions,
  type SessionSettings,
  sessionSettingsFrom,
} from './session/session-options.js';

/** What `ScopeModule.forRoot()` takes. Durations are milliseconds. */
export interface ScopeModuleOptions {
  /** How a context gets its `id`. By default it is a UUID, made on first use, and no header is sent. */
  requestId?: {
    /** The response header that carries the id. */
    header?: string;
    /** Takes the id from the same request header, if it is 1 to 128 printable ASCII characters. */
    trustIncoming?: boolean | { trusts(request: RequestLike): boolean }['trusts'];
    /** Makes an id, of 1 to 128 printable ASCII characters. Outside HTTP there may be no `request`. */
    generate?: { make(request: RequestLike | undefined): string }['make'];
  };
  /** The token of a provider that finds the user. By default the user is `request.user`. */
  currentUser?: InjectionToken<CurrentUserResolver>;
  /** The cached body, or `false` to keep none. */
  body?:
    | false
    | {
        /** The most bytes kept, before and after decompression. Default 128 KiB. */
        cacheLimit?: number;
        /** More keys for `redacted()` to mask, besides the usual names of secrets. */
        redact?: readonly string[];
      };
  /** Custom scopes, by the name that `@Scoped()` uses. */
  scopes?: Record<string, CustomScope>;
  /** The session scope. */
  session?: SessionOptions;
  /** With `'allow'`, request-scoped beans that have no disposer can be used, and built, after the end. */
  lateAccess?: 'throw' | 'allow';
  /** More property names that read as `undefined` outside a scope, for tools that scan providers. */
  probeKeys?: readonly string[];
  /** The longest wait for a handler whose client has left. Default 30 seconds. */
  abortGrace?: number;
  /** The longest wait for an async factory or `onScopeInit`. Default 30 seconds. */
  initTimeout?: number;
  /** The longest wait for open work at shutdown. Default 30 seconds. */
  shutdownTimeout?: number;
  /** Makes every warning at boot an error, so that the application does not start. Default `false`. */
  strict?: boolean;
}

/** The options, checked and with their defaults, for each part of the module. */
export interface Settings {
  readonly context: ContextSettings;
  readonly http: HttpSettings;
  readonly session: SessionSettings;
  readonly scopes: readonly BeanScope[];
  readonly probeKeys: readonly string[];
  readonly strict: boolean;
}

const { check, checkOptions, isCount, isFunction, isRecord, isText, listOf } = checks;
const BUILT_IN_SCOPES = ['request', 'session', 'connection', 'refresh', 'prototype'];
const isWait = check(
  'a number of milliseconds, 0 or more',
  (value) => typeof value === 'number' && value >= 0,
);

export function settingsFrom(options: ScopeModuleOptions): Settings {
  checkOptions('ScopeModule', options, {
    requestId: isRecord,
    currentUser: checks.isToken,
    body: check('an object or false', (value) => value === false || isRecord.accepts(value)),
    scopes: isRecord,
    session: isRecord,
    lateAccess: checks.oneOf('throw', 'allow'),
    probeKeys: listOf(isText),
    abortGrace: isWait,
    initTimeout: checks.isDuration,
    shutdownTimeout: isWait,
    strict: checks.isFlag,
  });
  const { currentUser, lateAccess = 'throw', probeKeys = [], strict = false } = options;
  const { abortGrace = 30_000, initTimeout = 30_000, shutdownTimeout = 30_000 } = options;
  const generateId = options.requestId?.generate as ContextSettings['generateId'];
  return {
    context: { generateId, currentUser, lateAccess, abortGrace, initTimeout, shutdownTimeout },
    http: { ...idSettingsFrom(options.requestId), body: bodySettingsFrom(options.body) },
    session: sessionSettingsFrom(options.session),
    scopes: Object.entries(options.scopes ?? {}).map(([name, scope]) => scopeFrom(name, scope)),
    probeKeys,
    strict,
  };
}

function idSettingsFrom(options: ScopeModuleOptions['requestId'] = {}): Omit<HttpSettings, 'body'> {
  checkOptions('ScopeModule: requestId', options, {
    header: check(
      'the name of a header',
      (value) => typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value),
    ),
    trustIncoming: check('true, false or a function', (value) =>
      ['boolean', 'function'].includes(typeof value),
    ),
    generate: isFunction,
  });
  const { header, trustIncoming } = options;
  if (trustIncoming && header === undefined) {
    throw new ScopeError(
      'ScopeModule: requestId has "trustIncoming", but no "header" to read. Name one.',
    );
  }
  return {
    idHeader: header?.toLowerCase(),
    trustsId: trustIncoming === true ? (): boolean => true : trustIncoming || undefined,
  };
}

function bodySettingsFrom(options: ScopeModuleOptions['body'] = {}): HttpSettings['body'] {
  if (options === false) return undefined;
  const isKey = check(
    'a name with a letter or digit in it',
    (value) => typeof value === 'string' && /[\p{L}\p{N}]/u.test(value),
  );
  checkOptions('ScopeModule: body', options, { cacheLimit: isCount, redact: listOf(isKey) });
  return { cacheLimit: options.cacheLimit ?? 128 * 1024, redactor: new Redactor(options.redact) };
}

function scopeFrom(name: string, scope: CustomScope): BeanScope {
  if (BUILT_IN_SCOPES.includes(name)) {
    throw new ScopeError(`ScopeModule: "${name}" is a built-in scope. Give yours another name.`);
  }
  const isScope = (value: unknown): boolean =>
    typeof (value as Partial<CustomScope> | undefined)?.current === 'function';
  checks.checkValue(
    `ScopeModule: the scope "${name}"`,
    scope,
    check('an object with a current() method', isScope),
  );
  return customScope(name, scope);
}
