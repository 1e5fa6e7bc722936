import { mean } from './report.js';
import type { Throughput } from './throughput.js';

const SERIES = [
  { variant: 'ours', label: 'nestjs-spring-scopes', colour: '#1a7f37' },
  { variant: 'nestjs-cls get()', label: 'nestjs-cls get()', colour: '#6e9fd6' },
  { variant: 'nestjs-cls proxy', label: 'nestjs-cls proxy', colour: '#3f6fa8' },
  { variant: 'Scope.REQUEST', label: 'Scope.REQUEST', colour: '#8c959f' },
];

const [LABELS, BAR, GAP, ROW, TOP] = [150, 190, 44, 22, 62];

/** Draws the GET route's shares as an SVG, with one panel for each Node version and adapter. */
export function drawChart(columns: readonly { title: string; result: Throughput }[]): string {
  const panelHeight = SERIES.length * ROW + 38;
  const panelWidth = LABELS + BAR + GAP;
  const [width, height] = [
    2 * panelWidth + 20,
    TOP + Math.ceil(columns.length / 2) * panelHeight - 16,
  ];
  const panels = columns.flatMap(({ title, result }, index) => {
    const [left, top] = [10 + (index % 2) * panelWidth + LABELS, TOP + (index >> 1) * panelHeight];
    const bars = SERIES.flatMap(({ variant, label, colour }, row) => {
      const [share, y] = [mean(result.shares[variant]!), top + row * ROW];
      return [
        `<text x="${left - 8}" y="${y + 13}" text-anchor="end">${label}</text>`,
        `<rect x="${left}" y="${y}" width="${BAR}" height="17" fill="#eef1f4"/>`,
        `<rect x="${left}" y="${y}" width="${(share * BAR).toFixed(1)}" height="17" fill="${colour}"/>`,
        `<text x="${left + BAR + 6}" y="${y + 13}">${share.toFixed(2)}</text>`,
      ];
    });
    return [`<text x="${left}" y="${top - 8}" font-weight="bold">${title}</text>`, ...bars];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<rect width="${width}" height="${height}" fill="#ffffff"/>`,
    '<text x="14" y="24" font-size="14" font-weight="bold">Throughput of a GET route, as a share of plain singletons (higher is better)</text>',
    ...panels,
    '</svg>\n',
  ].join('\n');
}
