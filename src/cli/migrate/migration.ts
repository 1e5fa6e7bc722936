import type { Audit } from '../checks/run-checks.js';
import type { Provider } from '../graph/model.js';
import type { TS } from '../project/typescript.js';
import { changeOf, type FileChange } from './files.js';
import { Plan } from './plan.js';
import { Rewriter } from './rewrite.js';
import { addScopeModule } from './root-module.js';
import { requestInjectionsOf } from './sites.js';
import { SourceEdits } from './source-edit.js';
import { adaptTestingModules } from './testing-modules.js';

export interface Migration {
  readonly plan: Plan;
  readonly changes: readonly FileChange[];
  /** Testing modules that now hold a bean, or that could not be given ScopeModule. */
  readonly testsToReview: readonly TS.Node[];
}

/** Works out every change, and writes nothing. */
export function prepareMigration(audit: Audit): Migration {
  const { graph } = audit.analysis;
  const plan = new Plan(audit);
  const edits = new SourceEdits();
  new Rewriter(audit.analysis, plan, edits).rewrite();
  const beans = plan.moved.filter((each) => plan.isBean(each));
  const needy = new Set([...beans, ...plan.moved.filter((each) => requestInjectionsOf(each)[0])]);
  const roots = addScopeModule(graph, needy, edits);
  const nodesOf = (providers: Iterable<Provider>): Set<TS.Node> =>
    new Set([...providers].map(({ node }) => node));
  const changed = { needy: nodesOf(needy), beans: nodesOf(beans), roots };
  const testsToReview = adaptTestingModules(graph, changed, edits);
  for (const edit of edits.values()) edit.settleImports();
  const changes = [...edits.values()].filter((edit) => edit.edits.length > 0).map(changeOf);
  changes.sort((a, b) => a.fileName.localeCompare(b.fileName, 'en'));
  return { plan, changes, testsToReview };
}
