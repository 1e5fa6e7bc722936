import { processWide } from '../../support/process-wide.js';
import { type HandlerKind, isHandler } from '../../internals/nest-handlers.js';

interface Placement {
  /** The warning, or nothing if the place has turned out to be right. */
  readonly problem: (types: readonly Function[]) => string | undefined;
}

const KINDS: readonly HandlerKind[] = ['http', 'rpc', 'ws', 'graphql'];
const doubts = processWide('doubtful-placements', () => ({
  byClass: new WeakMap<object, Placement[]>(),
  unreported: new Set<Placement>(),
}));

/** Notes, for the boot, a decorator that does nothing where it stands, unless `isRight` by then. */
export function notePlacement(
  decorator: string,
  target: object,
  key: string | symbol | undefined,
  place: string,
  isRight: (types: readonly Function[]) => boolean = () => false,
): void {
  const owner = typeof target === 'function' ? target : target.constructor;
  const message =
    `${decorator} is on ${place} ${owner.name}.${String(key)}, where it does nothing. It belongs ` +
    "beside a route's @Body(), or where it applies on an instance property of a DTO.";
  const placement = {
    problem: (types: readonly Function[]) => (isRight(types) ? undefined : message),
  };
  doubts.byClass.set(owner, [...(doubts.byClass.get(owner) ?? []), placement]);
  doubts.unreported.add(placement);
}

export function isAnyHandler(method: unknown): boolean {
  return typeof method === 'function' && KINDS.some((kind) => isHandler(kind, method));
}

/** The warnings for an application's classes, and, once in a process, for classes that none lists. */
export function misplacedDecorators(types: readonly Function[]): string[] {
  const placements = new Set([
    ...doubts.unreported,
    ...types.flatMap((type) => doubts.byClass.get(type) ?? []),
  ]);
  doubts.unreported.clear();
  return [...placements].flatMap(({ problem }) => problem(types) ?? []);
}
