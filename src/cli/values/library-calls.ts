import type { TS } from '../project/typescript.js';
import { keyOf, library, type LibraryValue, textOf, type Value } from './value.js';

/** For the default data source, these functions of @nestjs/typeorm give TypeORM's own classes. */
const TYPEORM_TOKENS: Partial<Record<string, string>> = {
  '@nestjs/typeorm.getDataSourceToken': 'DataSource',
  '@nestjs/typeorm.getConnectionToken': 'DataSource',
  '@nestjs/typeorm.getEntityManagerToken': 'EntityManager',
};

/** What a package's function returns. Calls with the same arguments give the same token. */
export function resultOfCall(
  callee: LibraryValue,
  args: readonly Value[],
  node: TS.Node,
): LibraryValue {
  const name = TYPEORM_TOKENS[callee.key];
  if (name && args.every((each) => textOf(each) === 'default'))
    return library(node, 'typeorm', [name]);
  return { ...callee, node, args, key: `${callee.key}(${args.map(keyOf).join()})` };
}
