import { propagatingNames } from './attribute-key.js';
import { isObject } from '../support/awaitable.js';
import { ScopeError } from '../support/errors.js';
import { ACCEPTABLE_ID, isAcceptableId } from './open-context.js';
import { requireContext } from './request-context.holder.js';

const VERSION = 1;
const MAX_BYTES = 8 * 1024;
const MAX_DEPTH = 16;

/** The part of a context that may leave the process, as plain JSON. */
export interface ContextSnapshot {
  /** The format. A release reads its own and every earlier one. */
  readonly version: number;
  /** The id of the context that it was taken from. */
  readonly id: string;
  /** The attributes whose key has `propagate: true`, by name. */
  readonly attributes: Record<string, unknown>;
}

/**
 * Captures the current id, and the attributes whose key has `propagate: true`, for a job, a worker
 * thread or an outgoing call. `runInRequestScope(fn, { snapshot })` restores them.
 */
export function snapshotContext(): ContextSnapshot {
  const context = requireContext('snapshotContext() was called');
  context.assertActive('snapshotContext() was called');
  const present = [...propagatingNames()]
    .map((name) => [name, context.getAttribute(name)] as const)
    .filter(([, value]) => value !== undefined);
  const attributes = copyAsJson(Object.fromEntries(present), (problem) => {
    throw new ScopeError(
      `snapshotContext() cannot carry this context: ${problem}. ` +
        'Keep propagated attributes to small, plain JSON, such as ids.',
    );
  });
  return { version: VERSION, id: context.id, attributes };
}

/** Checks a snapshot from outside, and keeps only the attributes that are marked to propagate. */
export function readSnapshot(snapshot: unknown): { id: string; attributes: [string, unknown][] } {
  if (!isPlain(snapshot)) refuse('it is not an object (parse JSON text first)');
  const { version, id, attributes } = snapshot;
  if (typeof version === 'number' && version > VERSION) {
    throw new ScopeError(
      `The context snapshot has format ${version}, and this release reads up to format ${VERSION}. ` +
        'Upgrade nestjs-spring-scopes where snapshots are read before where they are made.',
    );
  }
  if (version !== VERSION) refuse('it has no valid format version');
  if (!isAcceptableId(id)) refuse(`its id is not ${ACCEPTABLE_ID}`);
  if (!isPlain(attributes)) refuse('its attributes are not an object');
  const entries = Object.entries(copyAsJson(attributes, refuse));
  return { id, attributes: entries.filter(([name]) => propagatingNames().has(name)) };
}

function refuse(problem: string): never {
  throw new ScopeError(
    `The context snapshot is refused: ${problem}. Pass what snapshotContext() returned, unchanged.`,
  );
}

function isPlain(value: unknown): value is Record<string, unknown> {
  if (!isObject(value) || Array.isArray(value)) return false;
  // Comparing with Object.prototype would refuse objects from another realm, as under Jest.
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** A deep copy, so that two contexts never share an object. Gives up as soon as a limit is passed. */
function copyAsJson(
  attributes: Record<string, unknown>,
  fail: (problem: string) => never,
): Record<string, unknown> {
  const tooLarge = (): never => fail(`its attributes take more than ${MAX_BYTES} bytes`);
  let budget = MAX_BYTES;
  const copy = (value: unknown, owner: string, depth: number): unknown => {
    budget -= typeof value === 'string' ? value.length + 1 : 1;
    if (budget < 0) tooLarge();
    if (depth > MAX_DEPTH) fail(`${owner} is nested more than ${MAX_DEPTH} levels deep`);
    if (Array.isArray(value)) return Array.from(value, (item) => copy(item, owner, depth + 1));
    if (isPlain(value)) {
      const fields = Object.entries(value).filter(
        ([key, item]) => key !== '__proto__' && item !== undefined,
      );
      const ownerOf = (key: string): string =>
        depth === 0 && propagatingNames().has(key) ? `the attribute "${key}"` : owner;
      return Object.fromEntries(
        fields.map(([key, item]) => [key, copy(item, ownerOf(key), depth + 1)]),
      );
    }
    const simple =
      value === null || ['string', 'boolean'].includes(typeof value) || Number.isFinite(value);
    return simple ? value : fail(`${owner} is not plain JSON`);
  };
  const copied = copy(attributes, 'an attribute', 0) as Record<string, unknown>;
  if (Buffer.byteLength(JSON.stringify(copied)) > MAX_BYTES) tooLarge();
  return copied;
}
