import { Injectable, Scope } from '@nestjs/common';
import { PrototypeScope, RequestScope, scopedProvider } from 'nestjs-spring-scopes';
import { expect } from 'vitest';
import { type Adapter, type AppSpec, boot } from '../support/app.js';

/** The lines in which a program differs before and after its move. */
export interface Side {
  moved: boolean;
  options: AppSpec['options'];
  PerRequest: () => ClassDecorator;
  Transient: () => ClassDecorator;
  /** For a class that was per-request only through what it injects, and that has state. */
  Dragged: () => ClassDecorator;
  /** `ours` are the options that only the moved provider has. */
  factory: (provider: { provide: any; inject?: any[]; useFactory: any }, ours?: object) => any;
}

const before: Side = {
  moved: false,
  options: null,
  PerRequest: () => Injectable({ scope: Scope.REQUEST }),
  Transient: () => Injectable({ scope: Scope.TRANSIENT }),
  Dragged: () => Injectable(),
  factory: (provider) => ({ ...provider, scope: Scope.REQUEST }),
};

/** As docs/migrating.md says. */
export const after: Side = {
  moved: true,
  options: { lateAccess: 'allow', strict: true },
  PerRequest: () => RequestScope(),
  Transient: () => PrototypeScope(),
  Dragged: () => RequestScope(),
  factory: (provider, ours) =>
    scopedProvider({ ...provider, scope: 'request', eager: 'injected', ...ours }),
};

/** Runs one program on Nest's scope and then on ours, and expects both to give `answers`. */
export async function expectPair(program: (side: Side) => Promise<unknown>, answers: unknown) {
  expect({ nest: await program(before), moved: await program(after) }).toEqual({
    nest: answers,
    moved: answers,
  });
}

/** Boots one side. `ask` gives the body of a success, and the status and body of anything else. */
export async function serve(adapter: Adapter, side: Side, spec: AppSpec) {
  const booted = await boot(adapter, { options: side.options, ...spec });
  const ask = async (path: string, tenant?: string) => {
    const { status, body } = await booted.get(path, tenant ? { 'x-tenant': tenant } : {});
    return status === 200 ? body : [status, body.message];
  };
  return { ...booted, ask };
}

export const tenantOf = (request: any): string => request.headers['x-tenant'];
