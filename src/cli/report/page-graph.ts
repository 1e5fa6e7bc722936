import { type Markup, markup } from './markup.js';
import type { ProviderEntry, Report } from './report.js';
import { spreadTrees } from './spread-tree.js';
import { causeText, count, reachText } from './wording.js';

const WIDTH = 232;
const HEIGHT = 24;
const COLUMN = WIDTH + 32;
const ROW = 30;
const CAPTION = 26;
const LONGEST_NAME = 28;

/**
 * Draws each source with what it drags along to its right. Only the lines of the trees are drawn
 * at first, so that none cross. The script adds a provider's other lines when it is chosen.
 */
export function graphOf(report: Report): Markup {
  const flagged = new Set(report.findings.map(({ provider }) => provider));
  const places = new Map<number, { x: number; y: number }>();
  const lines: Markup[] = [];
  const shapes: Markup[] = [];
  let [y, right] = [0, 2 * COLUMN];
  for (const tree of spreadTrees(report)) {
    const root = tree[0]!.source!;
    y += CAPTION;
    const caption = `${causeText(root)}: ${reachText(root)}`;
    shapes.push(markup`<text class="note" x="2" y="${y - 8}">${caption}</text>`);
    y += HEIGHT / 2;
    for (const [row, { id, source, depth, parent }] of tree.entries()) {
      // A first child shares its parent's row.
      if (row > 0 && tree[row - 1]!.id !== parent) y += ROW;
      const x = 2 + depth * COLUMN;
      right = Math.max(right, x + COLUMN);
      places.set(id, { x, y });
      const from = parent === undefined ? undefined : places.get(parent)!;
      if (from) lines.push(markup`<path d="M${from.x + WIDTH} ${from.y}h16V${y}H${x}"/>`);
      shapes.push(boxOf(report.providers[id]!, x, y, !!source, flagged.has(id)));
    }
    y += HEIGHT / 2 + 6;
  }
  return markup`<svg width="${right}" height="${y + 8}" role="group" aria-label="How request scope spreads">
<g>${lines}</g><g id="links"></g>${shapes}</svg>`;
}

function boxOf(
  { id, name, file, injects, routes }: ProviderEntry,
  x: number,
  y: number,
  isSource: boolean,
  isFlagged: boolean,
): Markup {
  const classes = ['node', isSource && 'source', routes.length > 0 && 'routes'].filter(Boolean);
  const room = routes.length > 0 ? LONGEST_NAME - 3 : LONGEST_NAME;
  const label = name.length > room ? `${name.slice(0, room - 1)}…` : name;
  const words = [name, file, ...routes.map((route) => route.label)].join(' ');
  const title = routes.length > 0 ? `${name}, ${count(routes.length, 'route')}` : name;
  return markup`
<g class="${classes.join(' ')}" tabindex="0" role="button" transform="translate(${x} ${y})" data-id="${id}" data-x="${x}" data-y="${y}" data-width="${WIDTH}" data-injects="${injects.join(' ')}" data-words="${words}">
<title>${title}</title><rect y="${-HEIGHT / 2}" width="${WIDTH}" height="${HEIGHT}" rx="5"/>
<text class="name" x="8" y="4">${label}</text>
${routes.length > 0 && markup`<text class="note" x="${WIDTH - 8}" y="4" text-anchor="end">${routes.length}</text>`}
${isFlagged && markup`<circle cx="${WIDTH}" cy="${-HEIGHT / 2 + 2}" r="5"/>`}</g>`;
}
