import { type Analysis, extendsPassport, isGuard } from '../checks/analysis.js';
import { buildsWithEffect } from '../checks/construction.js';
import { resultOf } from '../checks/factories.js';
import type { Finding } from '../checks/finding.js';
import type { Audit } from '../checks/run-checks.js';
import { closure, injectsRequest, isSource, needsOf, type Provider } from '../graph/model.js';
import { addTo } from '../project/syntax.js';
import type { TS } from '../project/typescript.js';
import { Obstacles } from './obstacles.js';
import { obstacleToLateAccess, obstacleToModule } from './root-module.js';
import * as sites from './sites.js';

export interface Reason {
  readonly node: TS.Node;
  readonly message: string;
  /** It stays only because it injects this provider, which stays. */
  readonly through?: Provider;
}

/**
 * Decides what becomes of each per-request provider: a singleton, a bean, or left on Nest's scope.
 * Each rule only ever moves a provider further along that list, so the rules run until none applies.
 */
export class Plan {
  readonly left = new Map<Provider, Reason>();
  /** Those that are left, and that need `Scope.REQUEST` written on them since its cause has moved. */
  readonly pinned = new Set<Provider>();
  readonly obstacles: Obstacles;
  /** Why each needs an instance for each request. */
  readonly #beans = new Map<Provider, Reason>();
  /** The providers whose trees have been kept already. */
  readonly #keptTrees = new Set<Provider>();
  readonly #analysis: Analysis;
  readonly #candidates: ReadonlySet<Provider>;

  constructor({ analysis, findings }: Audit) {
    this.#analysis = analysis;
    this.#candidates = analysis.graph.perRequest;
    this.obstacles = new Obstacles(analysis);
    for (const finding of findings) this.#obey(finding);
    this.#keepWhereModuleCannotGo(findings);
    for (const provider of this.#candidates) this.#assess(provider);
    for (let before = -1; before !== this.left.size + this.#beans.size;) {
      before = this.left.size + this.#beans.size;
      this.#refuseImpossibleBeans();
      this.#agreeOnSharedCode();
      this.#keepWhatIsUsedEarly();
      this.#anchor();
    }
  }

  get moved(): Provider[] {
    return [...this.#candidates].filter((each) => !this.left.has(each));
  }

  isBean(provider: Provider): boolean {
    return this.#beans.has(provider) && !this.left.has(provider);
  }

  #obey(finding: Finding): void {
    const { provider, needsOwnInstance, keeps = [], keepsTreeOf = [] } = finding;
    if (provider && needsOwnInstance) this.#needBean(provider, finding);
    for (const each of keeps) this.#keep(each, finding);
    for (const each of keepsTreeOf) this.#keepTree(each, finding);
  }

  #assess(provider: Provider): void {
    const { name, node, factory } = provider;
    const obstacle = this.obstacles.toAnyMove(provider);
    if (obstacle) this.#keep(provider, { node, message: obstacle });
    if (factory) this.#needBean(provider, { node, message: `${name} is a factory.` });
    else if (this.#analysis.isProxied(provider))
      this.#needBean(provider, { node, message: `${name} declares Scope.REQUEST.` });
    else if (!sites.requestInjectionsOf(provider).every(sites.isPlainRequestInjection))
      this.#needBean(provider, { node, message: `${name} injects REQUEST under another name.` });
    else if (this.#isBetterAsBean(provider))
      this.#needBean(provider, { node, message: `${name} injects REQUEST.` });
  }

  /** A bean gets the real request, and its unit tests need no edit. Relatives might not be able to follow. */
  #isBetterAsBean(provider: Provider): boolean {
    const { type, role, definition } = provider;
    if (!type || role !== 'provider' || definition || !injectsRequest(provider)) return false;
    const isAlone = type.chain.length === 1 && type.subclasses.length === 0;
    return isAlone && this.obstacles.familyOf(type).every((each) => !this.obstacles.toBean(each));
  }

  #keepWhereModuleCannotGo(findings: readonly Finding[]): void {
    const { graph } = this.#analysis;
    for (const application of graph.applications) {
      const own = new Set(application.providers);
      const message = obstacleToModule(graph, application);
      if (message) for (const each of own) this.#keep(each, { node: each.node, message });
      if (!obstacleToLateAccess(application)) continue;
      for (const finding of findings)
        if (finding.kind === 'unawaited-call' && own.has(finding.provider!))
          this.#keepTree(finding.provider!, finding);
    }
  }

  #needBean(provider: Provider, reason: Reason): void {
    if (this.#candidates.has(provider) && !this.#beans.has(provider))
      this.#beans.set(provider, reason);
  }

  /** Leaves the provider on Nest's scope, and with it all that injects it. */
  #keep(provider: Provider, reason: Reason): void {
    if (!this.#candidates.has(provider)) return;
    const known = this.left.get(provider);
    // A reason of its own says more than "it injects one that stays".
    if (!known || known.through) this.left.set(provider, reason);
    const queue = known ? [] : [provider];
    for (const through of queue) {
      for (const each of through.dependents) {
        if (this.left.has(each) || !this.#candidates.has(each)) continue;
        this.left.set(each, { node: each.node, message: `It needs ${through.name}.`, through });
        queue.push(each);
      }
    }
  }

  #keepTree(provider: Provider, reason: Reason): void {
    const isNew = (each: Provider): boolean =>
      this.#candidates.has(each) && !this.#keptTrees.has(each);
    if (!isNew(provider)) return;
    for (const each of closure([provider], (next) => needsOf(next).filter(isNew))) {
      this.#keptTrees.add(each);
      this.#keep(each, reason);
    }
  }

  #refuseImpossibleBeans(): void {
    for (const [provider, { node, message }] of this.#beans) {
      // One that only injects a provider that stays is per-request whatever it is.
      const obstacle = !this.left.has(provider) && this.obstacles.toBean(provider);
      if (obstacle) this.#keep(provider, { node, message: `${message} ${obstacle}` });
    }
  }

  /** One edit serves all providers that share a class, a parent or a definition. */
  #agreeOnSharedCode(): void {
    const sharers = new Map<TS.Node, Provider[]>();
    for (const provider of this.#analysis.graph.contextual) {
      const injections = sites.requestInjectionsOf(provider).map(({ node }) => node);
      const places = [sites.scopeDeclarerOf(provider)?.node, provider.definition?.node];
      for (const place of [...places, ...(provider.type ? injections : [])])
        if (place) addTo(sharers, place, provider);
    }
    const families = [...this.#beans.keys()]
      .filter((each) => this.isBean(each))
      .flatMap((each) => this.obstacles.classToDecorate(each) ?? [])
      .map((type) => this.obstacles.familyOf(type));
    for (const group of [...sharers.values(), ...families]) {
      const left = group.find((each) => this.left.has(each));
      const bean = group.find((each) => this.#beans.has(each) || each.scope === 'bean');
      const other = left ?? bean;
      for (const each of other ? group : []) {
        const how = left ? 'stays' : 'is a bean';
        const message = `${each.name} shares code with ${other!.name}, which ${how}.`;
        if (!left) this.#needBean(each, { node: each.node, message });
        else if (!this.left.has(each)) this.#keep(each, { node: each.node, message });
      }
    }
  }

  /** A bean is made ready after guards, which is too late for what runs or is built before them. */
  #keepWhatIsUsedEarly(): void {
    const analysis = this.#analysis;
    const all = [...analysis.graph.contextual];
    const runsEarly = (each: Provider): boolean =>
      each.role === 'middleware' ||
      isGuard(each) ||
      extendsPassport(each, 'PassportStrategy') ||
      each.type?.has('catch') === true ||
      (this.left.has(each) && analysis.codeOf(each).mentionsInConstruction().length > 0);
    const early = closure(all.filter(runsEarly), needsOf);
    const middleware = all.filter(({ role }) => role === 'middleware');
    const inMiddleware = closure(middleware, needsOf);
    for (const provider of [...early].filter((each) => this.isBean(each))) {
      const { name, node, factory } = provider;
      if (factory && resultOf(analysis, provider).isAsync) {
        const message = `${name} is async, and a guard, middleware, filter or constructor may need it before a bean is ready.`;
        this.#keep(provider, { node, message });
      } else if (inMiddleware.has(provider) && (factory || buildsWithEffect(analysis, provider))) {
        const message = `${name} is built for middleware, and as a bean would be built only if that uses it.`;
        this.#keep(provider, { node, message });
      }
    }
  }

  /** Sees to it that Nest still builds for each request all that is left. */
  #anchor(): void {
    const anchored = new Set<Provider>();
    const anchor = (provider: Provider): void => {
      const isNew = (each: Provider): boolean => !anchored.has(each);
      for (const each of closure([provider], ({ dependents }) => dependents.filter(isNew)))
        anchored.add(each);
    };
    this.pinned.clear();
    for (const provider of this.left.keys()) if (isSource(provider)) anchor(provider);
    for (const provider of this.#candidates) {
      const reason = this.left.get(provider);
      if (!reason || reason.through || anchored.has(provider)) continue;
      anchor(provider);
      if (this.obstacles.canPin(provider)) this.pinned.add(provider);
      else this.#keepTree(provider, reason);
    }
  }
}
