import { types } from 'node:util';
import type { Bean } from '../beans/bean.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { classOf } from '../beans/container.js';
import { type HandlerKind, isHandler } from '../internals/nest/handlers.js';
import { methodsOf } from '../routes/route-table.js';
import type { BootWarnings } from '../support/boot-warnings.js';
import { ScopeError } from '../support/errors.js';
import { lockedMembersOf, SESSION_LOCK } from './session-locks.js';

/** A declaration of a `#private` field, or an assignment to one, in minified source too. */
const PRIVATE_FIELD = /(^|[{;}])\s*#[\w$]+\s*[=;}]|this\.#[\w$]+\s*=[^=]/m;

/** Checks that a bean's class can be stored, and brought back. */
export function checkStateHooks(bean: Bean, hasStore: boolean, warnings: BootWarnings): void {
  const { name } = bean;
  const { useClass } = bean.definition;
  if (!useClass) return;
  const prototype = useClass.prototype as Record<string, unknown>;
  const custom = 'toSessionState' in prototype;
  if (custom !== 'fromSessionState' in prototype) {
    throw new ScopeError(
      `${name} has only one of toSessionState() and fromSessionState().\nGive it both.`,
    );
  }
  if (!hasStore) return;
  for (const hook of ['toSessionState', 'fromSessionState']) {
    if (types.isAsyncFunction(prototype[hook]))
      warnings.add(`${name}.${hook}() is async, and nothing waits for it. Make it synchronous.`);
  }
  if (!custom && hasPrivateFields(useClass)) {
    warnings.add(
      `${name} has #private fields, which are not stored with its session. If they hold state, give ` +
        'it toSessionState() and fromSessionState().',
    );
  }
}

/** Nothing but the source text shows that a class, or one that it extends, has private fields. */
function hasPrivateFields(type: unknown): boolean {
  if (typeof type !== 'function') return false;
  return (
    PRIVATE_FIELD.test(Function.prototype.toString.call(type)) ||
    hasPrivateFields(Object.getPrototypeOf(type))
  );
}

/** Warns of each `@SessionLock()` that no request with a session would pass through. */
export function warnOfIdleLocks({ container, warnings }: BeanRegistry, hasKey: boolean): void {
  const controllers = new Set(container.controllers().map(classOf));
  for (const type of new Set(container.everything().map(classOf))) {
    if (!type) continue;
    const members = lockedMembersOf(type);
    const onClass = Reflect.hasMetadata(SESSION_LOCK, type);
    if (!onClass && members.length === 0) continue;

    const [overHttp, overMessages]: [HandlerKind, HandlerKind] = controllers.has(type)
      ? ['http', 'rpc']
      : ['graphql', 'ws'];
    const check = (place: string, methods: readonly object[], cause: string): void => {
      const handles = (kind: HandlerKind): boolean => methods.some((each) => isHandler(kind, each));
      if (handles(overHttp) || (hasKey && handles(overMessages))) return;
      const why = handles(overMessages)
        ? 'a message has no session cookie. Set the session.key option, or remove it.'
        : `${cause}. Move it to the handler or controller that the request arrives at.`;
      warnings.add(`@SessionLock() on ${place} does nothing, since ${why}`);
    };
    const methods = new Map<unknown, object>(methodsOf(type));
    if (onClass) check(type.name, [...methods.values()], 'that class has no handler');
    for (const { key, isMethod } of members) {
      const method = isMethod ? methods.get(key) : undefined;
      check(`${type.name}.${String(key)}`, method ? [method] : [], 'that is not a handler');
    }
  }
}
