// The shape of Nest's container.
import type { InjectionToken, Type } from '@nestjs/common';
import { ContextIdFactory, ModuleRef } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';

/** Nest's `InstanceWrapper`: one provider, controller or enhancer in one module. */
export interface ProviderNode {
  readonly id: string;
  readonly token: InjectionToken;
  readonly host: ModuleNode;
  /** The class, or the factory function. */
  metatype: Function | null;
  /** Set for factories and aliases only. */
  readonly inject?: readonly unknown[] | null;
  /** For a class that is not built yet, or is built per request, a bare object of that class. */
  readonly instance: unknown;
  readonly isAlias: boolean;
  readonly isTransient: boolean;
  readonly subtype?: 'guard' | 'interceptor' | 'pipe' | 'filter';
  /** False if Nest builds it anew for each request. */
  isDependencyTreeStatic(): boolean;
  getInstanceByContextId(contextId: object): {
    readonly isResolved?: boolean;
    readonly instance: unknown;
  };
  getCtorMetadata(): (ProviderNode | undefined)[] | undefined;
  getPropertiesMetadata(): { wrapper: ProviderNode }[] | undefined;
}

/** Nest's `Module`. */
export interface ModuleNode {
  readonly token: string;
  readonly name: string;
  readonly metatype: Type;
  readonly providers: ReadonlyMap<unknown, ProviderNode>;
  readonly controllers: ReadonlyMap<unknown, ProviderNode>;
  readonly injectables: ReadonlyMap<unknown, ProviderNode>;
  readonly middlewares: ReadonlyMap<unknown, ProviderNode>;
  readonly imports: ReadonlySet<ModuleNode>;
  readonly exports: ReadonlySet<unknown>;
  distance: number;
}

export function modulesIn(container: ReadonlyMap<string, unknown>): ModuleNode[] {
  return [...container.values()] as ModuleNode[];
}

export function moduleRefOf(module: ModuleNode): ModuleRef {
  return module.providers.get(ModuleRef)?.instance as ModuleRef;
}

export function isBuilt(node: ProviderNode): boolean {
  return node.getInstanceByContextId(STATIC_CONTEXT).isResolved === true;
}

/** The singleton, or the instance that Nest has built for this request. */
export function instanceForRequest(node: ProviderNode, request: object): unknown {
  if (node.isDependencyTreeStatic()) return node.instance;
  return node.getInstanceByContextId(ContextIdFactory.getByRequest(request)).instance;
}

/** What Nest has injected into `node`. */
export function injectedInto(node: ProviderNode): ProviderNode[] {
  const properties = (node.getPropertiesMetadata() ?? []).map(({ wrapper }) => wrapper);
  return [...(node.getCtorMetadata() ?? []), ...properties].filter((each) => each !== undefined);
}

/** Has Nest pass each instance that it builds from now on, as for each request, through `adapt`. */
export function adaptFutureInstances(node: ProviderNode, adapt: (instance: object) => void): void {
  if (node.inject || !node.metatype) return;
  const type = node.metatype as Type<object>;
  function construct(...args: unknown[]): object {
    const instance = new type(...args);
    adapt(instance);
    return instance;
  }
  construct.prototype = type.prototype as object;
  Object.defineProperty(construct, 'name', { value: type.name });
  Object.setPrototypeOf(construct, type);
  for (const key of Reflect.getOwnMetadataKeys(type) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, type), construct);
  }
  node.metatype = construct;
}
