import { createHash } from 'node:crypto';
import { addTo } from '../project/syntax.js';
import { Markup, markup } from './markup.js';
import { SCRIPT, STYLE } from './page-assets.js';
import { graphOf } from './page-graph.js';
import { dependentsIn, type FindingEntry, type Report } from './report.js';
import { groupFindings } from './text.js';
import * as words from './wording.js';

const hashOf = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** One page that needs no other file. Its policy lets it load nothing, and run only its own script. */
export function pageOf(report: Report): string {
  const policy = `default-src 'none'; style-src ${hashOf(STYLE)}; script-src ${hashOf(SCRIPT)}`;
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Request scope audit</title>
<style>${new Markup(STYLE)}</style>
<header>
<h1>${words.headline(report)}</h1>
<p class="soft">${words.extent(report)} Choose a box to see all that it injects and drags along.</p>
<div class="tools">
<input id="search" type="search" placeholder="Find a class, file or route" aria-label="Find">
<span class="key source">starts it</span><span class="key">dragged along</span>
<span class="key routes">has routes, and how many</span><span class="key flag">has a finding</span>
<output id="matches" class="soft"></output>
</div>
</header>
<main>${graphOf(report)}</main>
<aside>${cardsOf(report)}${findingsOf(report)}</aside>
<script>${new Markup(SCRIPT)}</script>
</html>
`.text;
}

/** The details of each provider. The script shows the chosen one. */
function cardsOf({ providers, sources, findings }: Report): Markup[] {
  const causes = new Map(
    sources.map((each) => [
      each.id,
      markup`<br>${words.causeText(each)}: ${words.reachText(each)}`,
    ]),
  );
  const dependents = dependentsIn(providers);
  const own = new Map<number | undefined, FindingEntry[]>();
  for (const finding of findings) addTo(own, finding.provider, finding);
  const list = (title: string, items: readonly Markup[]): Markup | false =>
    items.length > 0 && markup`<h3>${title}</h3><ul>${items}</ul>`;
  const links = (ids: readonly number[]): Markup[] =>
    ids.map((id) => markup`<li><a href="#" data-id="${id}">${providers[id]!.name}</a></li>`);
  return providers.map((provider) => {
    const { id, name, role, modules, injects, routes } = provider;
    const routeItems = routes.map(
      (route) => markup`<li>${route.label}<small>${words.placeText(route)}</small></li>`,
    );
    return markup`
<section class="card" id="card-${id}" hidden><h2>${name}</h2>
<p class="soft">${words.placeText(provider)}<br>${role} in ${modules.join(', ')}${causes.get(id)}</p>
${list('Findings', (own.get(id) ?? []).map(itemOf))}${list('Per-request through', links(injects))}
${list('Drags along', links(dependents[id]!))}${list('Routes', routeItems)}<hr></section>`;
  });
}

function findingsOf({ findings }: Report): Markup | Markup[] {
  if (findings.length === 0) return markup`<h2>No findings</h2>`;
  return [...groupFindings(findings, 'section')].map(([section, inSection]) => {
    const kinds = [...groupFindings(inSection, 'kind').values()].map(
      (group) => markup`<ul>${group.map(itemOf)}</ul><p class="soft">Fix: ${group[0]!.fix}</p>`,
    );
    const title = `${words.SECTION_TITLES[section]}: ${inSection.length}`;
    return markup`<h2 class="${section}">${title}</h2>${kinds}`;
  });
}

function itemOf(finding: FindingEntry): Markup {
  const { message, provider } = finding;
  const text = words.placeText(finding);
  const place =
    provider === undefined ? text : markup`<a href="#" data-id="${provider}">${text}</a>`;
  return markup`<li>${message}<small>${place}</small></li>`;
}
