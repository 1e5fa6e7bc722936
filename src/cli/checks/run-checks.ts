import type { Graph } from '../graph/graph.js';
import type { Application } from '../graph/model.js';
import { type LibraryValue, OWN_PACKAGE, propertyOf, textOf } from '../values/value.js';
import { Analysis } from './analysis.js';
import { checkConstruction } from './construction.js';
import { checkDormantCode } from './dormant.js';
import { checkFactories } from './factories.js';
import type { Finding } from './finding.js';
import { checkHiddenRules } from './hidden-rules.js';
import { checkLateWork } from './late-work.js';
import { checkOtherContexts } from './other-contexts.js';
import { checkProxyUses } from './proxies.js';
import { checkState } from './state.js';
import { checkUnseen } from './unseen.js';

export interface Audit {
  readonly analysis: Analysis;
  readonly findings: readonly Finding[];
}

export function runChecks(graph: Graph): Audit {
  const analysis = new Analysis(graph);
  const findings = [
    // These two come first, since they decide which providers become proxies.
    ...checkState(analysis),
    ...checkConstruction(analysis),
    ...checkDormantCode(analysis),
    ...checkFactories(analysis),
    ...checkProxyUses(analysis),
    ...checkLateWork(analysis, graph.applications.every(allowsLateAccess)),
    ...checkOtherContexts(analysis),
    ...checkHiddenRules(analysis),
    ...checkUnseen(analysis),
  ];
  return { analysis, findings };
}

/** The application's `ScopeModule.forRoot(…)`, if it has one. */
export function scopeModuleOf({ modules }: Application): LibraryValue | undefined {
  return modules.find(({ library }) => library?.package === OWN_PACKAGE)?.library;
}

export function allowsLateAccess(application: Application): boolean {
  return textOf(propertyOf(scopeModuleOf(application)?.args?.[0], 'lateAccess')) === 'allow';
}
