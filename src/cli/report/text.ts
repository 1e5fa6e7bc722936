import type { Section } from '../checks/finding.js';
import { addTo } from '../project/syntax.js';
import { type Paint, printable } from '../terminal.js';
import type { FindingEntry, Report } from './report.js';
import { type Branch, spreadTrees } from './spread-tree.js';
import * as words from './wording.js';

const WORST_SOURCES = 5;
const WORST_FINDINGS = 3;
/** A tree that is deeper is not indented further. */
const DEEPEST_INDENT = 20;
const SCREEN_WIDTH = 100;

/** The trees, and then every finding. */
export function detailsText(report: Report, paint: Paint): string[] {
  const trees = spreadTrees(report).flatMap((tree) => treeText(report, tree, paint));
  return [...trees, ...findingsText(report.findings, paint)];
}

function treeText(report: Report, tree: Branch[], paint: Paint): string[] {
  const lines: string[] = [];
  const indents = [''];
  for (const [row, { id, source, depth, isLast, elsewhere }] of tree.entries()) {
    const provider = report.providers[id]!;
    const name = printable(provider.name);
    const place = paint.dim(printable(words.placeText(provider)));
    const more = elsewhere > 0 ? paint.dim(`  (also drags ${elsewhere} shown elsewhere)`) : '';
    const outer = indents[depth]!;
    const stem = depth === 0 ? '' : `${outer}${isLast ? '└─' : '├─'} `;
    const facts = source && paint.yellow(`${words.causeText(source)}: ${words.reachText(source)}`);
    const text = facts ? `${paint.bold(name)}  ${place}  ${facts}` : `${name}  ${place}`;
    lines.push(stem + text + more);
    const isIndented = depth > 0 && depth < DEEPEST_INDENT;
    const inner = (indents[depth + 1] = isIndented ? `${outer}${isLast ? '   ' : '│  '}` : outer);
    const bar = tree[row + 1]?.parent === id ? '│' : ' ';
    for (const route of provider.routes) {
      const at = paint.dim(printable(words.placeText(route)));
      lines.push(`${inner}${bar} ${printable(route.label)}  ${at}`);
    }
  }
  return [...lines, ''];
}

export function groupFindings<K extends 'section' | 'kind'>(
  findings: readonly FindingEntry[],
  key: K,
): Map<FindingEntry[K], FindingEntry[]> {
  const groups = new Map<FindingEntry[K], FindingEntry[]>();
  for (const finding of findings) addTo(groups, finding[key], finding);
  return groups;
}

function findingsText(findings: readonly FindingEntry[], paint: Paint): string[] {
  return [...groupFindings(findings, 'section')].flatMap(([section, inSection]) => [
    paint.bold(colourOf(section, paint)(words.SECTION_TITLES[section])),
    ...[...groupFindings(inSection, 'kind').values()].flatMap((group) => [
      ...group.map(
        (each) => `  ${paint.dim(printable(words.placeText(each)))}  ${printable(each.message)}`,
      ),
      `  ${paint.green('Fix:')} ${group[0]!.fix}`,
      '',
    ]),
  ]);
}

function colourOf(section: Section, paint: Paint): (text: string) => string {
  return section === 'broken' || section === 'filling' ? paint.red : paint.yellow;
}

/** At most 24 lines of 100 columns, whatever the size of the project. */
export function summaryText(report: Report, paint: Paint): string[] {
  const lines = [paint.bold(words.headline(report)), paint.dim(words.extent(report)), ''];
  const add = (text: string): unknown => {
    const line = printable(text);
    return lines.push(line.length > SCREEN_WIDTH ? `${line.slice(0, SCREEN_WIDTH - 1)}…` : line);
  };
  const worst = report.sources.slice(0, WORST_SOURCES);
  const width = Math.max(...worst.map((source) => words.reachText(source).length));
  for (const source of worst) {
    const provider = report.providers[source.id]!;
    const start = `  ${words.reachText(source).padEnd(width)}  ${provider.name}  `;
    const [place, room] = [words.placeText(provider), SCREEN_WIDTH - start.length];
    add(start + (place.length > room && room > 1 ? `…${place.slice(1 - room)}` : place));
  }
  if (report.sources.length > worst.length)
    add(`  and ${report.sources.length - worst.length} more`);
  if (worst.length > 0) lines.push('');
  for (const [section, findings] of groupFindings(report.findings, 'section')) {
    lines.push(colourOf(section, paint)(`${words.SECTION_TITLES[section]}: ${findings.length}`));
    if (section === 'unfollowed') continue;
    if (section !== 'move') {
      for (const { message } of findings.slice(0, WORST_FINDINGS - 1)) add(`  ${message}`);
      continue;
    }
    for (const [kind, { length }] of [...groupFindings(findings, 'kind')].slice(0, WORST_FINDINGS))
      add(`  ${words.KIND_TITLES[kind]}: ${length}`);
  }
  if (worst.length > 0) lines.push('To see a move: npx nestjs-spring-scopes migrate --dry-run');
  return lines;
}
