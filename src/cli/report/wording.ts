import type { Kind, Section } from '../checks/finding.js';
import type { Place } from '../project/project.js';
import type { Report, SourceEntry } from './report.js';

export const SECTION_TITLES: Record<Section, string> = {
  filling: 'Filling rules that do not apply',
  broken: 'Broken today',
  move: 'To check in a move, and after it',
  unfollowed: 'Not followed',
};

export const KIND_TITLES: Record<Kind, string> = {
  'hidden-rule': 'hidden by an erased type',
  'global-enhancer': 'global enhancers',
  'passport-strategy': 'Passport strategies',
  'scheduled-job': 'scheduled jobs',
  listener: 'listeners',
  'lifecycle-hook': 'lifecycle hooks',
  'mixed-scopes': "beans on Nest's scope",
  state: 'state in a field',
  'factory-result': 'factory results',
  'proxy-test': 'tests of a proxy',
  'manual-context': 'contexts made by hand',
  'kept-reference': 'callbacks and stored beans',
  'constructor-use': 'use in a constructor',
  'early-read': 'reads before guards',
  'unawaited-call': 'un-awaited calls',
  unfollowed: 'not shown by the source',
};

export function count(amount: number, noun: string): string {
  const plural = noun.endsWith('s') ? `${noun}es` : `${noun}s`;
  return `${amount.toLocaleString('en')} ${amount === 1 ? noun : plural}`;
}

export const placeText = ({ file, line }: Place): string => `${file}:${line}`;

export function headline({ totals }: Report): string {
  if (totals.sources === 0) return "No provider has Nest's request scope.";
  const verb = totals.sources === 1 ? 'makes' : 'make';
  const made = `${count(totals.classes, 'class')} and ${count(totals.routes, 'route')}`;
  return `${count(totals.sources, 'provider')} ${verb} ${made} per-request.`;
}

export function extent({ totals }: Report): string {
  const { allClasses, allRoutes, files } = totals;
  const has = `${count(allClasses, 'class')} and ${count(allRoutes, 'route')}`;
  return `The project has ${has}, in ${count(files, 'file')}.`;
}

export function reachText({ classes, routes }: SourceEntry): string {
  return `${count(classes, 'class')}, ${count(routes, 'route')}`;
}

export function causeText({ cause }: SourceEntry): string {
  return cause === 'REQUEST' ? 'injects REQUEST' : cause;
}
