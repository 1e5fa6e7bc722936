// What Fastify keeps under its private symbols: its parsers, its hooks, a request's route,
// and the request of a session.

export type ParserDone = (error: unknown, body?: unknown) => void;

export interface Parser {
  readonly asString: boolean;
  readonly asBuffer: boolean;
  readonly bodyLimit: number;
  fn(request: object, body: string | Buffer, done: ParserDone): unknown;
}

/** Fastify's table of content-type parsers. It offers no public way to call or to wrap one. */
export interface Parsers {
  getParser(contentType: string): Parser | undefined;
  run(contentType: string, handler: unknown, request: object, reply: object): void;
}

export type OnSendHook = (request: object, reply: object, payload: unknown, go: () => void) => void;

interface RouteContext {
  readonly onSend: readonly OnSendHook[] | null;
  readonly _parserOptions?: { readonly limit: number | null };
}

function symbolOn(target: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(target).find((key) => key.description === description);
}

export function parsersOf(app: object): Parsers | undefined {
  const key = symbolOn(app, 'fastify.contentTypeParser');
  const parsers = key && (Reflect.get(app, key) as Partial<Parsers>);
  return parsers?.run && parsers.getParser ? (parsers as Parsers) : undefined;
}

/**
 * Puts a hook ahead of all `onRequest` hooks, in the plugins that are loaded too. `addHook()` puts
 * it last. False if the lists cannot be found.
 */
export function prependOnRequest(app: object, hook: unknown): boolean {
  const [hooksKey, childrenKey] = ['fastify.hooks', 'fastify.children'].map((name) =>
    symbolOn(app, name),
  );
  const hooks = hooksKey && (Reflect.get(app, hooksKey) as { onRequest?: unknown[] });
  if (!hooks?.onRequest || !childrenKey) return false;
  hooks.onRequest.unshift(hook);
  return (Reflect.get(app, childrenKey) as object[]).every((each) => prependOnRequest(each, hook));
}

/** The limit that Fastify puts ahead of a parser's own, if the request's route has one. */
export function routeLimitOf(request: object): number | undefined {
  const key = symbolOn(request, 'fastify.context');
  return (key && (Reflect.get(request, key) as RouteContext)._parserOptions?.limit) ?? undefined;
}

/**
 * Puts a hook ahead of the other `onSend` hooks, for one request. One for all would change how
 * every route's errors travel. Returns the way to take it out again.
 */
export function prependOnSend(request: object, hook: OnSendHook): () => void {
  const key = symbolOn(request, 'fastify.context');
  if (!key) return () => {};
  const shared = Reflect.get(request, key) as RouteContext;
  const onSend = { value: [hook, ...(shared.onSend ?? [])] };
  const own: unknown = Object.create(shared, { onSend });
  Reflect.set(request, key, own);
  return () => {
    if (Reflect.get(request, key) === own) Reflect.set(request, key, shared);
  };
}

/** The request for which @fastify/session has made this session. */
export function requestOfSession(session: unknown): unknown {
  if (typeof session !== 'object' || session === null) return undefined;
  const key = symbolOn(session, 'request');
  return key && Reflect.get(session, key);
}
