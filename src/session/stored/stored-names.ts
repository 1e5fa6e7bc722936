import type { Bean } from '../../beans/bean.js';
import type { BeanRegistry } from '../../beans/bean-registry.js';
import { classOf } from '../../beans/container.js';
import { ScopeError } from '../../support/errors.js';
import { logger, quote } from '../../support/log.js';

const MOST_REPORTED = 100;

/** The name under which a store keeps a bean's state. */
export function storedNameOf(bean: Bean): string {
  return bean.definition.name ?? bean.name;
}

/**
 * Refuses two beans with one stored name, and warns of a name that the next build may change. That
 * would empty every session, or give one bean the state of another.
 */
export function checkStoredNames(
  beans: readonly Bean[],
  registry: BeanRegistry,
  hasStore: boolean,
): void {
  const byName = new Map<string, Bean>();
  for (const bean of beans) {
    const name = storedNameOf(bean);
    const generated = hasGeneratedName(bean, registry);
    // Memory makes no use of names, so a clash that a minifier caused does no harm there.
    if (generated && !hasStore) continue;
    const other = byName.get(name);
    if (other) throw clashError(other, bean);
    byName.set(name, bean);
    if (!generated) continue;
    registry.warnings.add(
      `A session bean in ${bean.node.host.name} is stored as "${name}", which looks like a class name ` +
        'that a minifier or bundler made up. If the next build changes it, sessions lose that bean or ' +
        "get another's state. Give it @SessionScope({ name }), or have the build keep class names.",
    );
  }
}

/** Only the look of a name can tell: `e` and `t5e` come from minifiers, the others from bundlers. */
function hasGeneratedName({ name, definition }: Bean, { container }: BeanRegistry): boolean {
  if (definition.name !== undefined || typeof definition.token !== 'function') return false;
  if (name.length <= 3) return !/^[A-Z]([a-z]{2}|[A-Z]{2})$/.test(name);
  // `_Cart`, `Cart$1`, `Cart_1` and `cart_Cart`.
  if (/^_|[$_]\d+$|^[a-z]\w*_[A-Z]/.test(name)) return true;
  // `Cart2`, beside a `Cart`.
  const stem = /^(.*\D)\d+$/.exec(name)?.[1];
  return stem !== undefined && container.everything().some((node) => classOf(node)?.name === stem);
}

function clashError(first: Bean, second: Bean): ScopeError {
  return new ScopeError(
    `Two session beans are stored as "${storedNameOf(first)}": ${first.name} in ${first.node.host.name} and ` +
      `${second.name} in ${second.node.host.name}.\nGive one @SessionScope({ name }), and in a minified ` +
      'build all of them. If they are one class, provide it in one module and export it.',
  );
}

/** Reports stored state that no bean claims, which is how a renamed class shows. Once for each name. */
export class UnclaimedNames {
  readonly #reported = new Set<string>();

  constructor(private readonly beans: () => readonly Bean[]) {}

  reportAmong(names: Iterable<string>): void {
    for (const name of names) {
      if (this.#reported.has(name) || this.#reported.size >= MOST_REPORTED) continue;
      if (this.beans().some((bean) => storedNameOf(bean) === name)) continue;
      this.#reported.add(name);
      logger.warn(
        `A session holds state under ${quote(name)}, and no session bean has that name. If its class ` +
          `was renamed or minified, it is starting empty: give it @SessionScope({ name: ${quote(name)} }).`,
      );
    }
  }
}
