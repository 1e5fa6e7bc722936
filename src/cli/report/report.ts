import { type Finding, type Kind, KINDS, type Section } from '../checks/finding.js';
import type { Audit } from '../checks/run-checks.js';
import { injectsRequest, isSource, needsOf, type Provider, type Role } from '../graph/model.js';
import { routesOf } from '../graph/routes.js';
import type { Place, Project } from '../project/project.js';
import { addTo } from '../project/syntax.js';
import type { TS } from '../project/typescript.js';

const IGNORE = 'scopes-audit-ignore';

/** What `audit --json` prints. The text and the page are made from it. */
export interface Report {
  readonly format: 1;
  readonly totals: {
    readonly files: number;
    readonly sources: number;
    /** Per-request classes and factories, with the sources. */
    readonly classes: number;
    readonly routes: number;
    readonly allClasses: number;
    readonly allRoutes: number;
  };
  /** Worst first. */
  readonly sources: readonly SourceEntry[];
  /** Everything that is per-request. An `id` is an index of this list. */
  readonly providers: readonly ProviderEntry[];
  /** Worst first. */
  readonly findings: readonly FindingEntry[];
}

export interface SourceEntry {
  readonly id: number;
  readonly cause: 'Scope.REQUEST' | 'REQUEST';
  /** How many it makes per-request, with itself. */
  readonly classes: number;
  readonly routes: number;
}

export interface ProviderEntry extends Place {
  readonly id: number;
  readonly name: string;
  readonly role: Role | 'factory' | 'alias';
  readonly modules: readonly string[];
  /** The per-request providers that it injects, or has as enhancers. */
  readonly injects: readonly number[];
  readonly routes: readonly (Place & { readonly label: string })[];
}

export interface FindingEntry extends Place {
  readonly kind: Kind;
  readonly section: Section;
  readonly message: string;
  readonly fix: string;
  readonly provider?: number;
}

export function buildReport({ analysis: { graph }, findings }: Audit): Report {
  const { project } = graph;
  const placed = graph.providers.filter(({ module }) => module);
  const groups = groupByDeclaration(placed.filter((each) => graph.perRequest.has(each)));
  const ids = new Map(groups.flatMap((group, id) => group.map((each) => [each, id] as const)));
  const providers = groups.map((group, id): ProviderEntry => {
    const [first] = group as [Provider];
    return {
      id,
      name: first.name,
      role: first.factory ? 'factory' : first.isAlias ? 'alias' : first.role,
      ...project.placeOf(first.node),
      modules: [...new Set(group.map(({ module }) => module!.name))],
      injects: [...new Set(group.flatMap(needsOf).flatMap((each) => ids.get(each) ?? []))],
      routes: routesOf(first).map(({ label, node }) => ({ label, ...project.placeOf(node) })),
    };
  });
  const sources = sourcesOf(groups, providers);
  const all = groupByDeclaration(placed.filter(isBuiltFromProject));
  return {
    format: 1,
    totals: {
      files: project.files.length,
      sources: sources.length,
      classes: providers.filter(isCounted).length,
      routes: sum(providers.map(({ routes }) => routes.length)),
      allClasses: all.length,
      allRoutes: sum(all.map(([first]) => routesOf(first!).length)),
    },
    sources,
    providers,
    findings: entriesOf(findings, project, ids),
  };
}

/** A class that is listed several times is shown once, as a controller if it is one. */
export function groupByDeclaration(providers: readonly Provider[]): Provider[][] {
  const groups = new Map<TS.Node, Provider[]>();
  for (const provider of providers) addTo(groups, provider.node, provider);
  return [...groups.values()].flatMap((group) => {
    // One function may declare providers for many tokens.
    const byName = new Map<string, Provider[]>();
    const rank = ({ role }: Provider): number => Number(role !== 'controller');
    for (const each of group.sort((a, b) => rank(a) - rank(b))) addTo(byName, each.name, each);
    return [...byName.values()];
  });
}

export function isBuiltFromProject({ type, factory, role }: Provider): boolean {
  return role !== 'module' && (type ?? factory) !== undefined;
}

function isCounted({ role }: ProviderEntry): boolean {
  return role !== 'alias' && role !== 'library';
}

const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

/** For each provider, those that it makes per-request directly. */
export function dependentsIn(providers: readonly ProviderEntry[]): number[][] {
  const dependents = providers.map((): number[] => []);
  for (const { id, injects } of providers) for (const each of injects) dependents[each]!.push(id);
  return dependents;
}

function sourcesOf(groups: Provider[][], providers: readonly ProviderEntry[]): SourceEntry[] {
  const dependents = dependentsIn(providers);
  const lastSeenBy = new Int32Array(providers.length).fill(-1);
  const sources = groups.flatMap((group, id): SourceEntry[] => {
    const source = group.find(isSource);
    if (!source) return [];
    const reached = [id];
    lastSeenBy[id] = id;
    let [classes, routes] = [0, 0];
    for (const each of reached) {
      classes += Number(isCounted(providers[each]!));
      routes += providers[each]!.routes.length;
      for (const next of dependents[each]!) {
        if (lastSeenBy[next] !== id) reached.push(next);
        lastSeenBy[next] = id;
      }
    }
    const isDeclared = source.scope === 'request' || !injectsRequest(source);
    return [{ id, cause: isDeclared ? 'Scope.REQUEST' : 'REQUEST', classes, routes }];
  });
  return sources.sort((a, b) => b.classes + b.routes - (a.classes + a.routes));
}

function entriesOf(
  findings: readonly Finding[],
  project: Project,
  ids: ReadonlyMap<Provider, number>,
): FindingEntry[] {
  const entries = new Map<string, FindingEntry>();
  const add = (kind: Kind, place: Place, message: string, provider?: number): void => {
    const [section, fix] = KINDS[kind];
    const entry = { kind, section, ...place, message, fix, provider };
    entries.set(`${place.file}:${place.line} ${message}`, entry);
  };
  for (const { message, ...place } of project.syntaxErrors())
    add('unfollowed', place, `This file cannot be parsed, so it was read in part: ${message}`);
  for (const { kind, node, message, provider } of findings) {
    if (kind && !isIgnored(node, project))
      add(kind, project.placeOf(node), message, provider && ids.get(provider));
  }
  const order = Object.keys(KINDS);
  return [...entries.values()].sort((a, b) => order.indexOf(a.kind) - order.indexOf(b.kind));
}

/** Whether the finding's line, or a comment that has the line above to itself, says to leave it out. */
function isIgnored(node: TS.Node, project: Project): boolean {
  const file = node.getSourceFile();
  if (!file.text.includes(IGNORE)) return false;
  const { line } = project.placeOf(node);
  const starts = file.getLineStarts();
  const textAt = (index: number): string => file.text.slice(starts[index], starts[index + 1]);
  const above = line > 1 ? textAt(line - 2) : '';
  return textAt(line - 1).includes(IGNORE) || (/^\s*\/[/*]/.test(above) && above.includes(IGNORE));
}
