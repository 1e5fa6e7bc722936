import { addTo, calledName, excerpt, walk } from '../project/syntax.js';
import { ts } from '../project/typescript.js';
import * as values from '../values/value.js';
import { itemsOf, keyOf, propertyOf, type Value } from '../values/value.js';
import type { Classes, ClassInfo } from './classes.js';
import { COMMON, CUSTOM, type Decoration, findDecoration } from './decorations.js';
import { dependenciesIn, tokenOf } from './dependencies.js';
import type { Application, Gap, Module, Provider } from './model.js';
import { labelOf, newProvider, ProviderReader } from './providers.js';

const ENHANCER_DECORATORS = ['UseGuards', 'UseInterceptors', 'UsePipes', 'UseFilters'];
/** Their `forRoot` modules are global without saying so. */
const GLOBAL_PACKAGES = /^@nestjs\/(typeorm|mongoose|sequelize|bull|bullmq)$|^@mikro-orm\//;

/** The token of the provider that stands for everything from a package. */
export const libraryKey = (name: string): string => `library ${name}`;

/** Collects the modules and providers of one application, in the order in which Nest does. */
export class Scanner {
  readonly #modules = new Map<Value | string, Module>();
  readonly #providers: Provider[] = [];
  readonly #enhancers = new Map<Module, Map<Value, Provider>>();
  readonly #reader: ProviderReader;

  constructor(
    private readonly classes: Classes,
    private readonly gaps: Gap[],
  ) {
    this.#reader = new ProviderReader(classes, gaps);
  }

  /** `entry` is a module class, a dynamic module, or the metadata of a testing module. */
  scan(entry: Value): Application {
    // A stack of its own, since a chain of imports can be longer than the call stack.
    const pending: [Value, Module | undefined][] = [[entry, undefined]];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [value, importer] = next;
      const identity = value.kind === 'library' && !value.args ? value.key : value;
      let module = this.#modules.get(identity);
      if (!module) {
        const { created, imports } = this.#create(value);
        this.#modules.set(identity, (module = created));
        for (const each of imports.reverse()) pending.push([each, module]);
      }
      importer?.imports.push(module);
    }
    const modules = [...this.#modules.values()];
    return { root: modules[0]!, modules, providers: this.#providers };
  }

  #create(value: Value): { created: Module; imports: Value[] } {
    const named = propertyOf(value, 'module') ?? value;
    const type = named.kind === 'class' ? this.classes.of(named) : undefined;
    const library = named.kind === 'library' ? named : undefined;
    const module: Module = {
      name: library?.path[0] ?? labelOf(named),
      key: moduleKeyOf(named),
      type,
      library,
      isGlobal: !!type && !!findDecoration(type.allDecorations, COMMON, 'Global'),
      imports: [],
      exports: new Set(),
      providers: new Map(),
    };
    if (library && value === library)
      return { created: module, imports: this.#fillFromLibrary(module, library) };
    const declared = (type?.allDecorations ?? []).filter(
      (each) => each.package === COMMON && each.name === 'Module',
    );
    const dynamic = value === type?.value ? [] : [value];
    const parts = [...declared.flatMap(({ args }) => itemsOf(args[0])), ...dynamic];
    for (const part of [
      ...parts,
      ...(named.kind === 'unknown' && named !== value ? [named] : []),
    ]) {
      const node = part.kind === 'object' ? part.gap : part.node;
      if (node) this.gaps.push({ node, message: `The module ${excerpt(node)} is computed.` });
    }
    const list = (name: string): Value[] => {
      // A subclass inherits each list that its own @Module() leaves out.
      const inherited = declared.map(({ args }) => propertyOf(args[0], name)).find(Boolean);
      return [inherited, propertyOf(dynamic[0], name)].flatMap(itemsOf);
    };
    module.isGlobal ||= list('global').length > 0;
    if (type) this.#providers.push(this.#reader.ofClass(type, module, 'module'));
    this.#addProviders(module, list('providers'));
    for (const item of list('controllers'))
      for (const each of this.#reader.read(item, module, 'controller')) this.#add(each, module);
    for (const item of list('exports')) this.#addExport(module, item);
    if (type) this.#addMiddleware(module, type);
    return { created: module, imports: list('imports') };
  }

  #addProviders(module: Module, items: Value[]): void {
    const unkeyed: Provider[] = [];
    for (const item of items) {
      const read = this.#reader.read(item, module);
      // The last provider of a token replaces earlier ones.
      for (const { key } of read) if (key !== undefined) module.providers.delete(key);
      for (const provider of read) {
        const { key, globalToken } = provider;
        if (key === undefined || globalToken) unkeyed.push(provider);
        else module.providers.set(key, [...(module.providers.get(key) ?? []), provider]);
      }
    }
    for (const each of [...[...module.providers.values()].flat(), ...unkeyed])
      this.#add(each, module);
  }

  #addExport(module: Module, item: Value): void {
    const definition = item.kind === 'library' ? item.args?.[0] : item;
    const token = propertyOf(definition, 'provide') ?? propertyOf(item, 'module') ?? item;
    const keys = values.optionsOf(token).flatMap((each) => [keyOf(each), moduleKeyOf(each)]);
    for (const key of keys) if (key !== undefined) module.exports.add(key);
    if (keys.every((key) => key === undefined))
      this.gaps.push({ node: item.node, message: `The export ${excerpt(item.node)} is computed.` });
  }

  #add(provider: Provider, module: Module): void {
    this.#providers.push(provider);
    if (!provider.type || provider.globalToken) return;
    if (!this.#enhancers.has(module)) this.#enhancers.set(module, new Map());
    const known = this.#enhancers.get(module)!;
    for (const value of new Set(enhancersNamedBy(provider.type))) {
      if (value.kind === 'unknown' && !ts.isNewExpression(value.node)) {
        const message = `The enhancer ${excerpt(value.node)} is computed.`;
        this.gaps.push({ node: value.node, message });
      }
      if (value.kind !== 'class') continue;
      if (!known.has(value)) {
        known.set(value, this.#reader.ofClass(this.classes.of(value), module, 'enhancer'));
        this.#providers.push(known.get(value)!);
      }
      provider.enhancers.push(known.get(value)!);
    }
  }

  #addMiddleware(module: Module, type: ClassInfo): void {
    const configure = type.members.find(({ name }) => name === 'configure');
    if (!configure) return;
    const applied = new Set<Value>();
    walk(configure.node, (node) => {
      if (!ts.isCallExpression(node) || calledName(node) !== 'apply') return;
      const items = this.classes.evaluator.list(node.arguments, configure.frame).flatMap(itemsOf);
      for (const item of items) applied.add(item);
    });
    for (const value of applied)
      if (value.kind === 'class')
        this.#providers.push(this.#reader.ofClass(this.classes.of(value), module, 'middleware'));
  }

  /** A package's module builds its options from the project's providers, and passes their scope on. */
  #fillFromLibrary(module: Module, library: values.LibraryValue): Value[] {
    const options = (library.args ?? []).flatMap(itemsOf);
    const option = (name: string): Value[] =>
      options.flatMap((each) => itemsOf(propertyOf(each, name)));
    const { node, path } = library;
    const own = [...option('useClass'), ...option('extraProviders'), ...option('providers')];
    this.#addProviders(module, own);
    for (const each of options) {
      const items = ['inject', 'useClass', 'useExisting'].flatMap((name) =>
        itemsOf(propertyOf(each, name)),
      );
      if (items.length === 0) continue;
      // Mongoose's forFeatureAsync() makes one model, whose token is known.
      const model = path.at(-1) === 'forFeatureAsync' && propertyOf(each, 'name');
      const key = model
        ? tokenOf({ package: library.package, name: 'InjectModel', args: [model], node }).key
        : libraryKey(library.package);
      const provider = newProvider({
        name: model ? `The model ${labelOf(model)}` : `${path.join('.')}()`,
        node: model ? each.node : node,
        role: 'library',
        key,
        module,
        scope: 'singleton',
        dependencies: dependenciesIn({ kind: 'array', node, items }),
      });
      addTo(module.providers, key, provider);
      module.exports.add(key);
      this.#providers.push(provider);
    }
    module.isGlobal =
      [...option('isGlobal'), ...option('global')].length > 0 ||
      (GLOBAL_PACKAGES.test(library.package) && path.at(-1)!.startsWith('forRoot'));
    return option('imports');
  }
}

/** What an `exports` list must name to pass the module on: its class. */
function moduleKeyOf(value: Value): string | undefined {
  return value.kind === 'library' ? `${value.package}.${value.path[0]}` : keyOf(value);
}

/** What the class's decorators name as guards, interceptors, filters and pipes. */
function enhancersNamedBy(type: ClassInfo): Value[] {
  const named = (decorations: readonly Decoration[]): Value[] =>
    decorations
      .filter((each) => each.package === COMMON && ENHANCER_DECORATORS.includes(each.name))
      .flatMap(({ args }) => args.flatMap(itemsOf));
  const pipes = type.members
    .flatMap(({ node, frame }) => type.parametersOf(node, frame))
    .flatMap(({ decorations }) => decorations)
    .filter((each) => each.package !== CUSTOM && each.name !== 'BodyType')
    .flatMap(({ args }) => args.flatMap((each) => itemsOf(propertyOf(each, 'pipes') ?? each)))
    .filter((each) => each.kind === 'class');
  return [
    ...named(type.allDecorations),
    ...type.members.flatMap(({ decorations }) => named(decorations)),
    ...pipes,
  ];
}
