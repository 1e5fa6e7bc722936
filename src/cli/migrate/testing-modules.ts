import { scopeModuleOf } from '../checks/run-checks.js';
import type { Graph } from '../graph/graph.js';
import { Landmarks } from '../graph/landmarks.js';
import type { Application, Provider } from '../graph/model.js';
import { Scanner } from '../graph/scanner.js';
import { type TS, ts } from '../project/typescript.js';
import { addToImports } from './root-module.js';
import { plainObject, propertyIn } from './sites.js';
import type { SourceEdits } from './source-edit.js';

/** The declarations that a migration changes. */
export interface Changed {
  /** What needs ScopeModule: the beans, and the classes that get `@InjectRequest()`. */
  readonly needy: ReadonlySet<TS.Node>;
  readonly beans: ReadonlySet<TS.Node>;
  /** The modules that get ScopeModule. */
  readonly roots: ReadonlySet<TS.Node>;
}

/** Keeps each `Test.createTestingModule()` working, and returns those that a person must look at. */
export function adaptTestingModules(graph: Graph, changed: Changed, edits: SourceEdits): TS.Node[] {
  return new Landmarks(graph.project.tests).callsOf('createTestingModule').filter((call) => {
    const [argument] = call.arguments;
    if (!argument) return false;
    const testing = new Scanner(graph.classes, []).scan(graph.evaluator.evaluate(argument));
    const needy = testing.providers.filter(({ node }) => changed.needy.has(node));
    const hasRoot = testing.providers.some(({ node }) => changed.roots.has(node));
    if (needy.length === 0 || hasRoot) return false;
    const metadata = plainObject(argument);
    const isBean = ({ node }: Provider): boolean => changed.beans.has(node);
    // With a mock of REQUEST, beans work outside a context, and most work with no ScopeModule.
    const mocksRequest = testing.providers.some(({ key }) => key === '@nestjs/core.REQUEST');
    if (mocksRequest && needy.every((each) => isBean(each) && !hasForwardRef(each))) return false;
    const needsContext = needy.some(isBean) && !mocksRequest;
    if (scopeModuleOf(testing)) return needsContext;
    if (!metadata) return true;
    const listed = needy.map((each) => isBean(each) && listingOf(graph, testing, metadata, each));
    if (!listed.every((each) => !!each)) {
      addToImports(edits, metadata);
      return needsContext;
    }
    // With no ScopeModule this is an ordinary instance, which the test can call with no context.
    for (const name of listed.filter(ts.isIdentifier))
      edits.at(name).wrap(name, `{ provide: ${name.text}, useClass: `, ' }');
    return false;
  });
}

function hasForwardRef({ dependencies }: Provider): boolean {
  return dependencies.some(({ decoration }) => decoration?.node.getText().includes('forwardRef'));
}

/** The item of the testing module's own `providers` that gives this class. */
function listingOf(
  { evaluator }: Graph,
  { root }: Application,
  metadata: TS.ObjectLiteralExpression,
  { module, type, definition }: Provider,
): TS.Node | undefined {
  if (module !== root || !type) return undefined;
  if (definition)
    return definition.node.getSourceFile() === metadata.getSourceFile()
      ? definition.node
      : undefined;
  const list = propertyIn(metadata, 'providers');
  if (!list || !ts.isPropertyAssignment(list) || !ts.isArrayLiteralExpression(list.initializer))
    return undefined;
  return list.initializer.elements.findLast(
    (each) => ts.isIdentifier(each) && evaluator.evaluate(each) === type.value,
  );
}
