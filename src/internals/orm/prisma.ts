// Prisma Client 6 and 7. A client is a proxy of `_originalClient`, which `$extends` clients inherit from.

import { isObject } from '../../support/awaitable.js';

/** What a request carries to say which transaction it belongs to. */
export interface PrismaTransaction {
  readonly kind: 'itx' | 'batch';
  readonly id: string | number;
}

export interface PrismaRequest {
  readonly transaction?: PrismaTransaction;
  readonly args?: { readonly data?: unknown; readonly create?: unknown; readonly update?: unknown };
}

const NESTED_WRITE = /^(create|connect|disconnect|update|upsert|delete)(Many|OrCreate)?$/;

/** Whether it may write through a relation. A JSON value with such a key counts too. */
export function hasNestedWrites({ args }: PrismaRequest): boolean {
  const isNested = (field: unknown): boolean =>
    isObject(field) &&
    !ArrayBuffer.isView(field) &&
    (Array.isArray(field.set) || Object.keys(field).some((key) => NESTED_WRITE.test(key)));
  return [args?.data, args?.create, args?.update].some(
    (row) => isObject(row) && !Array.isArray(row) && Object.values(row).some(isNested),
  );
}

/** It sends its request when it is first awaited, or when it is given a transaction. */
export interface PrismaPromise extends PromiseLike<unknown> {
  requestTransaction?(transaction: PrismaTransaction): PromiseLike<unknown>;
}

export interface PrismaTransactionOptions {
  readonly isolationLevel?: string;
  readonly timeout?: number;
  readonly maxWait?: number;
}

export interface PrismaClient {
  readonly _originalClient: PrismaClient;
  readonly _activeProvider: string;
  /** Gets every request of every `$extends` client, after the extensions and before any batching. */
  readonly _requestHandler: { request(request: PrismaRequest): Promise<unknown> };
  _createPrismaPromise(send: (transaction?: PrismaTransaction) => Promise<void>): PrismaPromise;
  /** The client that a transaction's callback gets. Its requests carry `transaction` as it is. */
  _createItxClient(transaction: PrismaTransaction, id: string, state: object): PrismaClient;
  _transactionWithCallback: (
    this: PrismaClient,
    call: { callback: (client: PrismaClient) => unknown; options?: PrismaTransactionOptions },
  ) => Promise<unknown>;
  _transactionWithArray: (
    this: PrismaClient,
    call: { promises: PrismaPromise[]; options?: PrismaTransactionOptions },
  ) => Promise<unknown>;
  $executeRawUnsafe(statement: string): PrismaPromise;
}

export const PRISMA_METHODS = [
  '_requestHandler.request',
  '_createPrismaPromise',
  '_createItxClient',
  '_transactionWithCallback',
  '_transactionWithArray',
].map((path) => `_originalClient.${path}`);

/** The transaction that `client` was made for, if any. */
export function transactionOf(client: PrismaClient): PrismaTransaction | undefined {
  let found: PrismaTransaction | undefined;
  void client._createPrismaPromise(async (transaction) => void (found = transaction)).then();
  return found;
}

export function clientFor(client: PrismaClient, transaction: PrismaTransaction): PrismaClient {
  return client._createItxClient(transaction, 'joined', { stack: [] });
}

export function isPrismaPromise(value: unknown): boolean {
  return Object.prototype.toString.call(value) === '[object PrismaPromise]';
}
