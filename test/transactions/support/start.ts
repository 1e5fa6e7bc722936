import { Inject, Injectable } from '@nestjs/common';
import {
  Transactional,
  TransactionModule,
  type TransactionModuleOptions,
} from 'nestjs-spring-scopes/transactions';
import { expect, onTestFinished } from 'vitest';
import { type Adapter, type AppSpec, boot, compile } from '../../support/app.js';
import type { Kit, Repository } from './kits.js';

export const CLIENT = 'the client';

export interface Setup extends AppSpec, TransactionModuleOptions {
  database?: string;
  poolSize?: number;
}

/** Opens a client. When the test ends, it checks that no connection is left in use. */
export async function openClient(kit: Kit, database = 'one', poolSize = 4) {
  const opened = await kit.open(database, poolSize);
  onTestFinished(async () => {
    // A call that has given up waiting returns the connection that it gets afterwards.
    await expect.poll(() => opened.inUse()).toBe(0);
    await opened.close();
  });
  return opened;
}

/** Takes its repository from the client in its constructor, as an application's classes do. */
export function itemsClassFor(kit: Kit) {
  @Injectable()
  class Items {
    readonly repository: Repository;

    constructor(@Inject(CLIENT) client: any) {
      this.repository = kit.repository(client);
    }

    @Transactional()
    run<T>(work: () => T | PromiseLike<T>): Promise<T> {
      return work() as Promise<T>;
    }
  }
  return Items;
}

async function prepare(kit: Kit, { database, poolSize, maxWait, ...spec }: Setup) {
  const opened = await openClient(kit, database, poolSize);
  const Items = itemsClassFor(kit);
  const app: AppSpec = {
    ...spec,
    imports: [TransactionModule.forRoot(kit.adapter(CLIENT), { maxWait }), ...(spec.imports ?? [])],
    providers: [
      { provide: CLIENT, useValue: opened.client },
      Items,
      { provide: 'items', inject: [Items], useFactory: (items: any) => items.repository },
      ...(spec.providers ?? []),
    ],
  };
  const partsOf = (service: InstanceType<typeof Items>) => ({
    client: opened.client,
    stored: () => opened.stored(),
    service,
    items: service.repository,
    /** Inserts at once, whether or not the ORM is lazy. */
    add: async (name: string) => {
      await service.repository.insert(name);
    },
  });
  return { app, Items, partsOf };
}

/** Starts an application without HTTP. */
export async function start(kit: Kit, setup: Setup = {}) {
  const { app, Items, partsOf } = await prepare(kit, setup);
  const compiled = await compile(app);
  await compiled.module.init();
  return { ...compiled, ...partsOf(compiled.module.get(Items)) };
}

export async function serve(kit: Kit, adapter: Adapter, setup: Setup) {
  const { app, Items, partsOf } = await prepare(kit, setup);
  const booted = await boot(adapter, app);
  return { ...booted, ...partsOf(booted.app.get(Items)) };
}

export class Refusal extends Error {}

export function refuse(): never {
  throw new Refusal('refused');
}

export const ignore = () => {};
