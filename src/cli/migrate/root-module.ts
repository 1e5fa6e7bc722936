import { allowsLateAccess, scopeModuleOf } from '../checks/run-checks.js';
import { COMMON, findDecoration } from '../graph/decorations.js';
import type { Graph } from '../graph/graph.js';
import type { Application, Provider } from '../graph/model.js';
import { unwrap } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { OWN_PACKAGE } from '../values/value.js';
import { plainObject, propertyIn } from './sites.js';
import type { SourceEdit, SourceEdits } from './source-edit.js';

/** Why the application cannot be given `ScopeModule.forRoot()`, if it cannot. */
export function obstacleToModule(graph: Graph, application: Application): string | undefined {
  if (scopeModuleOf(application)) return undefined;
  if (!graph.hasEntryPoint && application.root.name !== 'AppModule')
    return 'No NestFactory.create() shows the root module. Import ScopeModule.forRoot() there first.';
  const { name } = application.root;
  if (!metadataOf(application))
    return `The @Module() of ${name} is not a plain object. Import ScopeModule.forRoot() there first.`;
  const inner = innerApplicationsOf(graph, application);
  return inner.length > 1
    ? `${name} imports several root modules, and may have only one ScopeModule.forRoot().`
    : undefined;
}

/** Whether the application sets up ScopeModule in a way that `lateAccess` cannot be added to. */
export function obstacleToLateAccess(application: Application): boolean {
  return !!scopeModuleOf(application) && !allowsLateAccess(application) && !forRootOf(application);
}

/** Gives each application that holds one of `needy` the module, and returns the roots that have it. */
export function addScopeModule(
  graph: Graph,
  needy: ReadonlySet<Provider>,
  edits: SourceEdits,
): Set<TS.Node> {
  const roots = new Set<TS.Node>();
  for (const application of graph.applications) {
    if (!application.providers.some((each) => needy.has(each))) continue;
    const call = forRootOf(application);
    if (call) {
      const edit = edits.at(call);
      const options = plainObject(call.arguments[0]);
      if (options) edit.prepend(options, lateAccess(edit));
      else edit.insert(call.end - 1, `{ ${lateAccess(edit)} }`);
    }
    if (scopeModuleOf(application)) continue;
    // An application that imports another's root module gets ScopeModule through that.
    const [target = application] = innerApplicationsOf(graph, application);
    addToImports(edits, metadataOf(target)!);
    roots.add(target.root.type!.node);
  }
  return roots;
}

function lateAccess(edit: SourceEdit): string {
  return `lateAccess: ${edit.quote('allow')}`;
}

export function addToImports(edits: SourceEdits, metadata: TS.ObjectLiteralExpression): void {
  const edit = edits.at(metadata);
  const text = `${edit.use('ScopeModule', OWN_PACKAGE)}.forRoot({ ${lateAccess(edit)} })`;
  const imports = propertyIn(metadata, 'imports');
  if (!imports) return edit.prepend(metadata, `imports: [${text}]`);
  if (!ts.isPropertyAssignment(imports)) return edit.wrap(imports, `imports: [${text}, ...`, ']');
  const list = unwrap(imports.initializer);
  if (ts.isArrayLiteralExpression(list)) edit.prepend(list, text);
  else edit.wrap(imports.initializer, `[${text}, ...`, ']');
}

function metadataOf({ root }: Application): TS.ObjectLiteralExpression | undefined {
  const decoration = root.type && findDecoration(root.type.decorations, COMMON, 'Module');
  return plainObject(decoration?.call?.arguments[0]);
}

/** The `forRoot()` call, if it says nothing of `lateAccess` and has room for it. */
function forRootOf(application: Application): TS.CallExpression | undefined {
  const { node, path } = scopeModuleOf(application) ?? {};
  if (!node || !ts.isCallExpression(node) || path?.at(-1) !== 'forRoot') return undefined;
  const options = plainObject(node.arguments[0]);
  return !node.arguments[0] || (options && !propertyIn(options, 'lateAccess')) ? node : undefined;
}

/** The innermost other applications, with request scope, whose root modules this one imports. */
function innerApplicationsOf(graph: Graph, outer: Application): Application[] {
  const imports = (a: Application, b: Application): boolean =>
    a.root.type !== b.root.type && a.modules.some(({ type }) => type && type === b.root.type);
  const inner = graph.applications.filter(
    (each) =>
      imports(outer, each) &&
      metadataOf(each) &&
      each.providers.some((provider) => graph.perRequest.has(provider)),
  );
  return inner.filter((each) => !inner.some((other) => imports(each, other)));
}
