import type { BeanScope } from '../beans/bean-scope.js';
import { connectionScope } from './connection.scope.js';
import { prototypeScope } from './prototype.scope.js';
import { refreshScope } from './refresh.scope.js';
import { requestScope } from './request.scope.js';

/** The scopes that every application has, made anew for each. The session scope comes from `session/`. */
export function builtInScopes(): BeanScope[] {
  return [requestScope, connectionScope, refreshScope(), prototypeScope()];
}
