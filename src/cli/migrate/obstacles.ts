import type { Analysis } from '../checks/analysis.js';
import { mayHaveState } from '../checks/state.js';
import type { ClassInfo } from '../graph/classes.js';
import { isResolver } from '../graph/linker.js';
import { closure, type Provider, realTargetsOf } from '../graph/model.js';
import { addTo, hasModifier, nameOf, withWrappers } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { propertyOf } from '../values/value.js';
import * as sites from './sites.js';

const DEFINITION_KEYS = ['provide', 'scope', 'useClass', 'useFactory', 'inject'];
const STATICS_OF_A_BEAN = ['provide', 'inject', 'useFactory', 'scope'];
/** Members that this package would start to call, or that fail a bean's boot. */
const HOOK =
  /^(onScope(Init|Destroy)|onModule|(on|before)Application|__@(async)?dispose)|Symbol\.(async)?dispose/i;
const GLOBAL_METHODS: Partial<Record<string, string>> = {
  APP_GUARD: 'useGlobalGuards',
  APP_INTERCEPTOR: 'useGlobalInterceptors',
  APP_PIPE: 'useGlobalPipes',
};

/** Why a provider cannot be given some form. Each method gives the reason, or nothing if it can. */
export class Obstacles {
  readonly #byClass = new Map<TS.Node, Provider[]>();
  readonly #byDefinition = new Map<TS.Node, Provider[]>();

  constructor(private readonly analysis: Analysis) {
    for (const each of analysis.graph.providers) {
      if (each.type) addTo(this.#byClass, each.type.node, each);
      if (each.definition) addTo(this.#byDefinition, each.definition.node, each);
    }
  }

  /** The providers that a scope decorator on the class applies to. */
  familyOf(type: ClassInfo): Provider[] {
    const nodes = new Set([type, ...type.subclasses].map(({ node }) => node));
    return [...nodes].flatMap((node) => this.#byClass.get(node) ?? []);
  }

  /** The class that gets `@RequestScope()`. One that is only named by `useClass` may need none. */
  classToDecorate(provider: Provider): ClassInfo | undefined {
    const { type, definition } = provider;
    return sites.scopeDeclarerOf(provider) ?? (definition ? undefined : type);
  }

  toAnyMove(provider: Provider): string | undefined {
    const { name, dependencies, definition, type, factory, isAlias } = provider;
    if (isAlias && propertyOf(definition, 'scope')) return `${name} is an alias with a scope.`;
    if (isAlias) return this.#toReordering(provider);
    if (!type && !factory) return `${name} is a class from a package, whose code cannot be seen.`;
    if (dependencies.some(({ special }) => special === 'inquirer'))
      return `${name} injects INQUIRER, so it has an instance for each consumer.`;
    const declarer = sites.scopeDeclarerOf(provider);
    const isInDefinition = !!propertyOf(definition, 'scope');
    const isEditable = isInDefinition
      ? !!sites.literalOf(provider)
      : provider.scope !== 'request' || !!declarer;
    if (!isEditable || (declarer && !sites.hasPlainDecorator(declarer)))
      return `${name} gets its scope from shared options or a combined decorator.`;
    const transients = closure(this.#transientsOf(provider), (each) => this.#transientsOf(each));
    const transient = [...transients].find((each) => mayHaveState(this.analysis, each));
    if (transient)
      return `${name} gets a new ${transient.name} for each request, which may have state.`;
    return this.#toReordering(provider);
  }

  toBean(provider: Provider): string | undefined {
    const { role, module, scope, type, definition } = provider;
    if (role === 'controller' || role === 'module') return `A ${role} cannot be a bean.`;
    if (role === 'middleware') return 'Middleware cannot be a bean.';
    // Older versions of Nest read a global enhancer's properties at boot, which a proxy refuses.
    if (provider.globalToken) return 'A global enhancer is not made a bean.';
    if (isResolver(provider)) return 'A resolver is not made a bean.';
    if (!module) return 'It is in no module that could be followed.';
    if (scope === 'transient') return 'It is transient, and so has an instance for each consumer.';
    const [transient] = this.#transientsOf(provider);
    if (transient)
      return `As a bean it would share the transient ${transient.name} among requests.`;
    if (definition && !canWrap(provider)) return 'Its definition is not a plain object literal.';
    const sharer = this.#singletonSharing(provider);
    if (sharer) return `Its definition also makes the singleton ${sharer.name}.`;
    if (!type) return undefined;
    const hook = this.#memberNamesOf(type).find((each) => HOOK.test(each));
    if (hook) return 'It has a hook or disposer, which a bean would start to run or refuse.';
    const decorated = this.classToDecorate(provider);
    if (!decorated) return undefined;
    if (!sites.hasPlainDecorator(decorated)) return 'Its decorator is combined with others.';
    const taken = decorated.chain
      .flatMap(({ node }) => [...node.members])
      .filter((each) => hasModifier(each, ts.SyntaxKind.StaticKeyword))
      .find((each) => STATICS_OF_A_BEAN.includes(nameOf(each)));
    if (taken) return `@RequestScope() needs the name of its static ${nameOf(taken)}.`;
    const other = this.familyOf(decorated).find((each) => !this.#isPerRequest(each));
    return other && `@RequestScope() would also apply to the singleton ${other.name}.`;
  }

  /** Whether `scope: Scope.REQUEST` can be written on it, with no effect on anything else. */
  canPin(provider: Provider): boolean {
    const { type, definition, scope, role, globalToken, isAlias } = provider;
    if (scope !== 'singleton' || provider.hasUnknownScope || isAlias || globalToken) return false;
    if (role === 'module' || role === 'library') return false;
    if (this.#singletonSharing(provider)) return false;
    if (definition) return !!sites.literalOf(provider) && !propertyOf(definition, 'scope');
    if (!type || !sites.hasPlainDecorator(type)) return false;
    const hasScope = propertyOf(sites.ownDecorationOf(type)?.args[0], 'scope');
    const affected = this.familyOf(type).filter(
      (each) => each.type!.node === type.node || !sites.ownDecorationOf(each.type!),
    );
    return !hasScope && affected.every((each) => this.#isPerRequest(each) && !each.globalToken);
  }

  /** Nest runs request-scoped global enhancers after all the others, and a moved one in its own place. */
  #toReordering(provider: Provider): string | undefined {
    const { globalToken, name } = provider;
    if (!globalToken) return undefined;
    if (globalToken === 'APP_FILTER')
      return `${name} would start to catch errors outside routes, such as a 404.`;
    const { applications, landmarks } = this.analysis.graph;
    const { providers } = applications.find((each) => each.providers.includes(provider)) ?? {};
    const kin = providers?.filter((each) => each.globalToken === globalToken) ?? [];
    const isLast =
      kin.at(-1) === provider &&
      kin.every((each) => each === provider || !this.#isPerRequest(each)) &&
      landmarks.callsOf(GLOBAL_METHODS[globalToken]!).length === 0;
    return isLast ? undefined : `${name} would change its place among the other ${globalToken}s.`;
  }

  /** A function may make several providers from one object literal. */
  #singletonSharing({ definition }: Provider): Provider | undefined {
    const made = definition && this.#byDefinition.get(definition.node);
    return made?.find((each) => !this.#isPerRequest(each));
  }

  #isPerRequest(provider: Provider): boolean {
    return this.analysis.graph.perRequest.has(provider);
  }

  #transientsOf({ dependencies }: Provider): Provider[] {
    return dependencies.flatMap(realTargetsOf).filter(({ scope }) => scope === 'transient');
  }

  #memberNamesOf({ members, foreignBase, node }: ClassInfo): string[] {
    const inherited = foreignBase
      ? this.analysis.checker.getTypeAtLocation(node).getProperties()
      : [];
    return [...members, ...inherited].map(({ name }) => name);
  }
}

/** Whether `scopedProvider(…)` can go around the definition, and still fit where that is used. */
function canWrap(provider: Provider): boolean {
  const literal = sites.literalOf(provider);
  if (!literal?.properties.every((each) => DEFINITION_KEYS.includes(nameOf(each)))) return false;
  const outer = withWrappers(literal);
  const declared = (outer.parent as Partial<TS.VariableDeclaration>).type?.getText() ?? '';
  return !/ClassProvider/.test(declared + outer.getText().slice(literal.getWidth()));
}
