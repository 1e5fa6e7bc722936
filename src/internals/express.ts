// The router of an Express application.

export type Next = (error?: unknown) => void;
export type Middleware = (request: object, response: object, next: Next) => unknown;

/** One middleware, router or route in the application's stack. */
export interface Layer {
  readonly handle: Middleware;
  match(path: string): unknown;
}

export interface ExpressApp {
  handle(request: object, response: object, next?: Next): void;
  use(middleware: Middleware): unknown;
}

/** Express 4 makes its router on first use, and must not be made to before its settings are in. */
export function layersOf(app: ExpressApp): Layer[] {
  const routers = app as unknown as Record<string, { stack: Layer[] } | undefined>;
  return routers['lazyrouter' in app ? '_router' : 'router']?.stack ?? [];
}

/** Wraps the method that calls the layer's `handle`, and gives `next` whatever that throws. */
export function wrapLayer(layer: Layer, wrap: (run: Middleware) => Middleware): void {
  const name = 'handleRequest' in layer ? 'handleRequest' : 'handle_request';
  Reflect.set(layer, name, wrap((Reflect.get(layer, name) as Middleware).bind(layer)));
}

/**
 * Tells when a middleware asks whether the request was parsed already, which is the first thing that
 * body-parser does. Its version 1 reads `_body` for that, and version 2 `finished`.
 */
export function onParsedFlagRead(
  request: object,
  flag: '_body' | 'finished',
  listener: () => void,
): void {
  let parsed: unknown = Reflect.get(request, flag);
  Object.defineProperty(request, flag, {
    configurable: true,
    get: () => (listener(), parsed),
    set(value: unknown): void {
      parsed = value;
    },
  });
}

export function matchesUrl(layer: Layer, url: string): boolean {
  try {
    // A copy, since a layer notes each match on itself for the router to read.
    return !!(Object.create(layer) as Layer).match(
      url.replace(/^https?:\/\/[^/]*/i, '').split(/[?#]/, 1)[0]!,
    );
  } catch {
    return false;
  }
}

/** Nest leaves out its own parser where it finds a middleware of such a name. */
export function isNamedAsParser({ handle }: Layer): boolean {
  return ['jsonParser', 'urlencodedParser', 'textParser', 'rawParser'].includes(handle.name);
}

/** The `type` of an error of body-parser's, such as `entity.parse.failed`. */
export function parserErrorTypeOf(error: unknown): string | undefined {
  const type = (error as { type?: unknown } | undefined)?.type;
  return typeof type === 'string' && type.startsWith('entity.') ? type : undefined;
}

/** Whether the request's application has parsers that give every request a `body`, as Express 4's do. */
export function presetsBody(request: object): boolean {
  const { app } = request as { app?: unknown };
  return typeof app === 'function' && 'lazyrouter' in app;
}
