// The router of an Express application.

export type Next = (error?: unknown) => void;
export type Middleware = (request: object, response: object, next: Next) => unknown;

/** One middleware, router or route in the application's stack. */
export interface Layer {
  readonly handle: Middleware;
  /** Calls `handle`, and gives `next` whatever that throws. */
  handleRequest: Middleware;
  match(path: string): unknown;
}

export interface ExpressApp {
  handle(request: object, response: object, next?: Next): void;
  use(middleware: Middleware): unknown;
}

export function layersOf(app: ExpressApp): Layer[] {
  return (app as unknown as { router: { stack: Layer[] } }).router.stack;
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
