import type { Provider } from '../graph/model.js';
import type { Project } from '../project/project.js';
import { addTo } from '../project/syntax.js';
import type { TS } from '../project/typescript.js';
import { groupByDeclaration, type Report } from '../report/report.js';
import { count, placeText } from '../report/wording.js';
import { type Paint, printable } from '../terminal.js';
import type { Migration } from './migration.js';

/** What was moved, and what was left and why. */
export function outcomeText(
  { plan, testsToReview }: Migration,
  report: Report,
  project: Project,
  paint: Paint,
): string[] {
  const at = (node: TS.Node): string => paint.dim(printable(placeText(project.placeOf(node))));
  const distinct = (providers: readonly Provider[]): Provider[] =>
    groupByDeclaration(providers.filter(({ isAlias }) => !isAlias)).map(([first]) => first!);
  const isCounted = ({ module, role }: Provider): boolean => !!module && role !== 'library';
  const left = distinct([...plan.left.keys()]);
  const leftNodes = new Set(left.map(({ node }) => node));
  const moved = distinct(plan.moved.filter((each) => isCounted(each) && !leftNodes.has(each.node)));
  const beans = moved.filter((each) => plan.isBean(each));
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? [paint.bold(title), ...lines, ''] : [];

  const byReason = new Map<string, Provider[]>();
  for (const provider of left) {
    const { node, message, through } = plan.left.get(provider)!;
    const reason = through
      ? `Needs ${printable(through.name)}, which stays.`
      : `${printable(message)}  ${at(node)}`;
    addTo(byReason, reason, provider);
  }
  const entry = ({ name, node }: Provider): string => `  ${printable(name)}  ${at(node)}`;
  const reasons = [...byReason]
    .sort(
      ([, [a]], [, [b]]) =>
        Number(!!plan.left.get(a!)!.through) - Number(!!plan.left.get(b!)!.through),
    )
    .flatMap(([reason, providers]) => [
      `  ${reason}`,
      ...providers.map((each) => `  ${entry(each)}`),
    ]);
  const unfollowed = report.findings
    .filter((each) => each.section === 'unfollowed')
    .map((each) => `  ${printable(each.message)}  ${paint.dim(printable(placeText(each)))}`);
  const singletons = count(moved.length - beans.length, 'singleton');
  return [
    ...section('Request-scoped beans', beans.map(entry)),
    ...section("Left on Nest's request scope", reasons),
    ...section('Not followed, so check these by hand', unfollowed),
    ...section(
      'Tests to check: each needs ScopeModule.forRoot(), and runInRequestScope() around calls of a bean',
      testsToReview.map((node) => `  ${at(node)}`),
    ),
    paint.bold(
      `Of ${count(report.totals.classes, 'per-request class')}: ${singletons}, ` +
        `${count(beans.length, 'bean')}, ${left.filter(isCounted).length} left.`,
    ),
  ];
}
