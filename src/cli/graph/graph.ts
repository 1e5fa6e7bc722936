import type { Project } from '../project/project.js';
import { calledName, excerpt, hasModifier } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { Evaluator } from '../values/evaluator.js';
import { itemsOf, objectOf, propertyOf, unknown, type Value } from '../values/value.js';
import { Classes, type ClassInfo } from './classes.js';
import { COMMON, findDecoration } from './decorations.js';
import { Landmarks } from './landmarks.js';
import { Libraries } from './libraries.js';
import { Linker } from './linker.js';
import { type Application, closure, type Gap, isSource, type Provider } from './model.js';
import { ProviderReader } from './providers.js';
import { Scanner } from './scanner.js';

const FACTORY_METHODS = ['create', 'createMicroservice', 'createApplicationContext'];
const COMMAND_METHODS = ['run', 'runWithoutClosing', 'createWithoutRunning'];

/** Every provider of a project's applications, what each injects, and how far request scope goes. */
export class Graph {
  readonly evaluator: Evaluator;
  readonly classes: Classes;
  readonly landmarks: Landmarks;
  readonly libraries = new Libraries();
  readonly gaps: Gap[] = [];
  readonly applications: readonly Application[];
  /** False if no call starts an application, and the roots are the modules that nothing imports. */
  readonly hasEntryPoint: boolean;
  readonly providers: readonly Provider[];
  /** What Nest builds for each request, nearest to a source first. */
  readonly perRequest: ReadonlySet<Provider>;
  /** Those, this package's beans and proxies, and all that injects any of them. */
  readonly contextual: ReadonlySet<Provider>;

  constructor(readonly project: Project) {
    this.evaluator = new Evaluator(project.checker);
    this.classes = new Classes(this.evaluator);
    this.landmarks = new Landmarks(project.files);
    const all = this.landmarks.classes.map((node) => this.classes.declaredAt(node));
    const entries = this.#entryModules();
    this.hasEntryPoint = entries.length > 0;
    const roots = this.hasEntryPoint ? entries : this.#topModules(all);
    this.applications = roots.map((root) => new Scanner(this.classes, this.gaps).scan(root));
    const placed = this.applications.flatMap(({ providers }) => providers);
    const unplaced = this.#unplaced(all, placed);
    this.providers = [...placed, ...unplaced];
    const linker = new Linker(this.providers, this.gaps);
    for (const application of this.applications) linker.linkApplication(application);
    for (const provider of unplaced) linker.linkUnplaced(provider);

    this.perRequest = closure(this.providers.filter(isSource), ({ dependents }) => dependents);
    const proxied = this.providers.filter(
      ({ scope, dependencies }) =>
        scope === 'bean' || dependencies.some(({ special }) => special === 'proxy'),
    );
    this.contextual = closure([...this.perRequest, ...proxied], ({ dependents }) => dependents);
  }

  #entryModules(): Value[] {
    const found = new Set<Value>();
    for (const call of this.landmarks.callsOf(...FACTORY_METHODS, ...COMMAND_METHODS)) {
      const [argument] = call.arguments;
      if (!argument || !ts.isPropertyAccessExpression(call.expression)) continue;
      const owner = call.expression.expression;
      const factory = !ts.isCallExpression(owner) && this.evaluator.evaluate(owner);
      if (!factory || factory.kind !== 'library') continue;
      if (!['NestFactory', 'CommandFactory'].includes(factory.path.join('.'))) continue;
      for (const root of itemsOf(this.evaluator.evaluate(argument))) {
        if (root.kind === 'class' || root.kind === 'object') found.add(root);
        else for (const each of this.#passedBy(call, argument)) found.add(each);
      }
    }
    return [...found];
  }

  /** The root modules of a `bootstrap(module)` function that applications share. */
  #passedBy(call: TS.CallExpression, argument: TS.Expression): Value[] {
    const owner = ts.findAncestor(call, ts.isFunctionLike);
    const name = owner?.name ?? (owner?.parent as TS.NamedDeclaration | undefined)?.name;
    const index = owner?.parameters.findIndex((each) => each.name.getText() === argument.getText());
    const passed = this.landmarks
      .callsOf(name?.getText() ?? '')
      .flatMap((each) => each.arguments[index ?? -1] ?? [])
      .flatMap((each) => itemsOf(this.evaluator.evaluate(each)))
      .filter(({ kind }) => kind === 'class' || kind === 'object');
    if (passed.length > 0) return passed;
    const message = `The root module ${excerpt(argument)} of ${calledName(call)}() is computed.`;
    this.gaps.push({ node: argument, message });
    return [];
  }

  #topModules(all: readonly ClassInfo[]): Value[] {
    const modules = all.filter(({ decorations }) => findDecoration(decorations, COMMON, 'Module'));
    const imported = new Set<Value>(
      modules
        .map(({ decorations }) => findDecoration(decorations, COMMON, 'Module')!.args[0])
        .flatMap((metadata) => itemsOf(propertyOf(metadata, 'imports')))
        .map((each) => propertyOf(each, 'module') ?? each),
    );
    return modules.map(({ value }) => value).filter((value) => !imported.has(value));
  }

  /** What looks like a provider and is in no module: dead code, or behind something computed. */
  #unplaced(all: readonly ClassInfo[], placed: readonly Provider[]): Provider[] {
    const seen = new Set<TS.Node>();
    for (const { type, definition, module } of placed) {
      for (const { node } of type?.chain ?? []) seen.add(node);
      if (definition) seen.add(definition.node);
      for (const option of module?.library?.args?.flatMap(itemsOf) ?? []) seen.add(option.node);
    }
    // Their gaps say nothing about the application.
    const reader = new ProviderReader(this.classes, []);
    const definitions = this.landmarks.definitions
      .filter((node) => !seen.has(node))
      .flatMap((node) => reader.read(this.#asDefinition(node), undefined));
    const classes = all
      .filter(({ node }) => !seen.has(node) && !hasModifier(node, ts.SyntaxKind.AbstractKeyword))
      .filter((type) => type.nestDecoration ?? type.beanDecoration ?? injectsAnything(type))
      .map((type) => {
        const isController = type.nestDecoration?.name === 'Controller';
        return reader.ofClass(type, undefined, isController ? 'controller' : 'provider');
      });
    return [...definitions, ...classes];
  }

  #asDefinition(node: TS.ObjectLiteralExpression): Value {
    const call = ts.isCallExpression(node.parent) && node.parent;
    if (call && calledName(call) === 'scopedProvider') return this.evaluator.evaluate(call);
    const value = this.evaluator.evaluate(node);
    if (propertyOf(value, 'provide')) return value;
    // The options of an async module.
    const inject = propertyOf(value, 'inject') ?? unknown(node);
    return objectOf(node, { provide: unknown(node), useFactory: unknown(node), inject });
  }
}

/** Any decorator on a class makes the compiler record its constructor's types for Nest. */
function injectsAnything(type: ClassInfo): boolean {
  const parameters = type.constructorParameters();
  return parameters.some(({ decorations }) => decorations.length + type.decorations.length > 0);
}
