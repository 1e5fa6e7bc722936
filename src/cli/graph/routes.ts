import { excerpt } from '../project/syntax.js';
import type { TS } from '../project/typescript.js';
import { itemsOf, propertyOf, textOf, type Value } from '../values/value.js';
import { COMMON, type Decoration, findDecoration } from './decorations.js';
import type { Provider } from './model.js';

const HTTP = 'Get Post Put Patch Delete Options Head All Search Sse'
  .concat(' Propfind Proppatch Mkcol Copy Move Lock Unlock')
  .split(' ');

const HANDLERS: Partial<Record<string, readonly string[]>> = {
  [COMMON]: HTTP,
  '@nestjs/graphql': ['Query', 'Mutation', 'Subscription', 'ResolveField', 'ResolveReference'],
  '@nestjs/microservices': ['MessagePattern', 'EventPattern', 'GrpcMethod', 'GrpcStreamMethod'],
  '@nestjs/websockets': ['SubscribeMessage'],
};

/** A method that Nest calls for a client: an HTTP route, a resolver or a message handler. */
export interface Route {
  /** Such as `GET /orders/:id`, without the application's global prefix. */
  readonly label: string;
  readonly node: TS.Node;
  readonly decoration: Decoration;
}

export function isHandlerDecoration({ package: from, name }: Decoration): boolean {
  return HANDLERS[from]?.includes(name) === true;
}

export function routesOf({ type, role }: Provider): Route[] {
  if (!type) return [];
  const options = findDecoration(type.allDecorations, COMMON, 'Controller')?.args[0];
  const prefix = options?.kind === 'object' ? propertyOf(options, 'path') : options;
  return type.members.flatMap(({ name, node, decorations }) => {
    const decoration = decorations.find(isHandlerDecoration);
    if (!decoration) return [];
    const [first] = decoration.args;
    if (decoration.package !== COMMON)
      return [{ label: `${decoration.name} ${textOf(first) ?? name}`, node, decoration }];
    if (role !== 'controller') return [];
    const method = decoration.name === 'Sse' ? 'GET' : decoration.name.toUpperCase();
    const path = [pathOf(prefix), pathOf(first)].join('/').split('/').filter(Boolean).join('/');
    return [{ label: `${method} /${path}`, node, decoration }];
  });
}

function pathOf(value: Value | undefined): string {
  return itemsOf(value)
    .map((each) => textOf(each) ?? `{${excerpt(each.node)}}`)
    .join('|');
}
