import type { Method } from '../../support/wrap-method.js';
import type { GraphQLOperations, ResolveInfo } from './graphql-operations.js';

type Field = Partial<Record<'resolve' | 'subscribe', Method>>;

interface NamedType {
  getFields?(): Record<string, Field>;
  resolveType?: Method;
}

export interface Schema {
  getTypeMap(): Record<string, NamedType>;
}

/** Wraps the resolvers of schemas, so that each runs in its operation's context. */
export class SchemaWrapper {
  /** The schemas that are done, and our wrappers, which a transformed copy of a schema inherits. */
  readonly #done = new WeakSet<object>();

  constructor(private readonly operations: GraphQLOperations) {}

  wrap(schema: Schema | undefined): void {
    if (!schema || this.#done.has(schema)) return;
    this.#done.add(schema);
    // The introspection types are shared by every schema in the process.
    for (const [name, type] of Object.entries(schema.getTypeMap()))
      if (!name.startsWith('__')) this.#wrapType(type);
  }

  #wrapType(type: NamedType): void {
    if (type.resolveType) type.resolveType = this.#wrapped(type.resolveType, 'resolve', 1);
    for (const field of Object.values(type.getFields?.() ?? {})) {
      if (field.resolve) field.resolve = this.#wrapped(field.resolve, 'resolve', 2);
      if (field.subscribe) field.subscribe = this.#wrapped(field.subscribe, 'subscribe', 2);
    }
  }

  /** The resolver's arguments hold GraphQL's context value at `index`, and its `info` after that. */
  #wrapped(resolver: Method, role: 'resolve' | 'subscribe', index: number): Method {
    if (this.#done.has(resolver)) return resolver;
    const wrapper = (...args: unknown[]): unknown =>
      this.operations[role](args[index], args[index + 1] as ResolveInfo, () => resolver(...args));
    this.#done.add(wrapper);
    return wrapper;
  }
}
