// The style and the script of the HTML page. Neither holds anything from the project.

export const STYLE = `
:root { color-scheme: light dark; --page: #fff; --panel: #f5f6f8; --ink: #1c2128; --soft: #59636e;
  --line: #b9c0c9; --source: #b42318; --source-fill: #fde8e6; --route: #175cd3; --route-fill: #e6effd;
  --warn: #b25e00; }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --panel: #20252d; --ink: #e6e9ee;
  --soft: #9aa4b1; --line: #4a5361; --source: #ff8f85; --source-fill: #43201d; --route: #8ab8ff;
  --route-fill: #1a2c4a; --warn: #f5b04d; } }
* { box-sizing: border-box; }
body { margin: 0; font: 14px/1.45 system-ui, sans-serif; background: var(--page); color: var(--ink);
  display: grid; grid-template: auto minmax(0, 1fr) / minmax(0, 1fr) 380px; height: 100vh; }
header { grid-column: 1 / -1; padding: 16px 24px 12px; border-bottom: 1px solid var(--line); }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 18px 0 4px; font-size: 15px; }
h3 { margin: 10px 0 2px; font-size: 13px; }
p { margin: 4px 0; }
.soft, small { color: var(--soft); }
.tools { display: flex; flex-wrap: wrap; gap: 8px 16px; align-items: center; margin-top: 8px; }
input { font: inherit; padding: 4px 8px; width: 260px; }
.key::before { content: ''; display: inline-block; width: 11px; height: 11px; margin-right: 5px;
  border: 1px solid var(--line); border-radius: 3px; background: var(--panel); }
.key.source::before { border-color: var(--source); background: var(--source-fill); }
.key.routes::before { border-color: var(--route); background: var(--route-fill); }
.key.flag::before { border: 0; border-radius: 50%; background: var(--warn); }
main { overflow: auto; padding: 12px 24px; }
aside { overflow: auto; padding: 0 20px 20px; background: var(--panel); overflow-wrap: anywhere; }
ul { margin: 0; padding: 0; list-style: none; }
li { margin: 5px 0; }
li small { display: block; }
a { color: var(--route); }
.broken, .filling { color: var(--source); }
.move, .unfollowed { color: var(--warn); }
svg { display: block; font-size: 13px; }
svg text { fill: var(--ink); }
svg .note { fill: var(--soft); font-size: 12px; }
path { fill: none; stroke: var(--line); }
#links path { stroke: var(--route); stroke-width: 1.5; }
.node { cursor: pointer; outline: none; }
.node rect { fill: var(--panel); stroke: var(--line); }
.node.routes rect { fill: var(--route-fill); stroke: var(--route); }
.node.source rect { fill: var(--source-fill); stroke: var(--source); }
.node.source .name { font-weight: 600; }
.node circle { fill: var(--warn); stroke: var(--page); }
.node.chosen rect, .node:focus-visible rect { stroke: var(--ink); stroke-width: 2.5; }
.node.faint { opacity: 0.25; }
@media (max-width: 800px) { body { display: block; height: auto; } }
`;

export const SCRIPT = `
const nodes = [];
for (const node of document.querySelectorAll('.node')) nodes[node.dataset.id] = node;
const injects = nodes.map((node) => node.dataset.injects.split(' ').filter(Boolean).map(Number));
const dependents = nodes.map(() => []);
injects.forEach((list, id) => list.forEach((each) => dependents[each].push(id)));
const [search, links, matches] = ['search', 'links', 'matches'].map((id) => document.getElementById(id));

function reach(start, edges) {
  const found = new Set([start]);
  for (const id of found) for (const next of edges[id]) found.add(next);
  return found;
}

function link(from, to) {
  const [a, b] = [nodes[from].dataset, nodes[to].dataset];
  const [x1, x2] = [Number(a.x) + Number(a.width), Number(b.x)];
  const path = document.createElementNS(links.namespaceURI, 'path');
  path.setAttribute('d', ['M', x1, a.y, 'C', x1 + 40, a.y, x2 - 40, b.y, x2, b.y].join(' '));
  links.append(path);
}

function show(chosen, isLit) {
  links.replaceChildren();
  nodes.forEach((node, id) => {
    node.classList.toggle('chosen', id === chosen);
    node.classList.toggle('faint', !isLit(id));
  });
  for (const card of document.querySelectorAll('.card')) card.hidden = card.id !== 'card-' + chosen;
}

function choose(id) {
  const lit = new Set([...reach(id, injects), ...reach(id, dependents)]);
  show(id, (each) => lit.has(each));
  for (const each of injects[id]) link(each, id);
  for (const each of dependents[id]) link(id, each);
  nodes[id].scrollIntoView({ block: 'nearest', inline: 'nearest' });
  document.querySelector('aside').scrollTop = 0;
}

function filter() {
  const text = search.value.trim().toLowerCase();
  const found = nodes.map((node) => node.dataset.words.toLowerCase().includes(text));
  show(undefined, (id) => found[id]);
  matches.textContent = text ? found.filter(Boolean).length + ' found' : '';
  if (text) document.querySelector('.node:not(.faint)')?.scrollIntoView({ block: 'center', inline: 'nearest' });
}

search.addEventListener('input', filter);
document.addEventListener('click', (event) => {
  const target = event.target.closest('[data-id]');
  if (target) {
    event.preventDefault();
    choose(Number(target.dataset.id));
  } else if (event.target.closest('main')) filter();
});
document.addEventListener('keydown', (event) => {
  if (event.key === 'Escape') filter();
  if (event.key === 'Enter' && event.target.matches('.node')) choose(Number(event.target.dataset.id));
});
`;
