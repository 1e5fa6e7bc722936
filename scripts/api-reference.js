// Writes the text of docs/reference.md from the built declarations and their doc comments.
import { join, relative } from 'node:path';
import { format, resolveConfig } from 'prettier';
import ts from 'typescript';
import { checkout } from './shell.js';

export const REFERENCE = 'docs/reference.md';

/** The page's sections. An export goes into the first whose pattern fits the file that declares it. */
const SUBJECTS = [
  ['The module', 'context.md#options', /^scope[.-]module/],
  ['Scopes and beans', 'scopes.md', /^(scopes|beans)\/|^routes\/preload/],
  ['The context', 'context.md', /^context\/|^support\/awaitable/],
  ['Sessions', 'sessions.md', /^session\//],
  ['Filling', 'filling.md', /^filling\/|^routes\/body\//],
  ['Body advice', 'advice.md', /^(advice|routes)\//],
  ['Argument resolvers', 'arguments.md', /^arguments\//],
  ['Exceptions and the cached body', 'exceptions.md', /^(exceptions|body)\//],
  ['Beyond HTTP', 'transports.md', /^platforms\//],
  ['Transactions', 'transactions.md', /^transactions\//],
  ['Errors', 'errors.md', /^support\/errors/],
];

const printer = ts.createPrinter({ removeComments: true });

const fileOf = (node) => relative(join(checkout, 'dist/esm'), node.getSourceFile().fileName);

/** The whole text of the doc comment. TypeScript's own reading would stop at the name of a decorator. */
function commentOf(node) {
  const owner = ts.isVariableDeclaration(node) ? node.parent.parent : node;
  const text = owner.jsDoc?.at(-1).getText() ?? '';
  return text.replace(/^\/\*\*|\*\/$|^ *\*(?!\/) ?/gm, '').trim();
}

/** The declaration on one line, without what is there only for the compiler. */
function signatureOf(node) {
  return printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/\s+/g, ' ')
    .replace(/^(export |declare )+|;$/g, '')
    .replace(/\{ (\w+)(\([^{}]*\)): ([^{};]+); \}\[['"]\1['"]\]/g, '($2 => $3)')
    .replace(/this: void(, )?/g, '')
    .replace(/Uninferred<(\w+)>/g, '$1')
    .replaceAll('; }', ' }')
    .replace(/(?<=\[) | (?=\])/g, '');
}

function isPublic(member) {
  const isPrivate = ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private;
  return !isPrivate && !(member.name && ts.isPrivateIdentifier(member.name));
}

/** The members of a class or an interface, or of the object types that are written inside `node`. */
function membersOf(node) {
  if (node.members) return node.members.filter(isPublic);
  // `{ read(): T }['read']` is a function's type, and no object that a user writes.
  if (ts.isIndexedAccessTypeNode(node)) return [];
  const members = [];
  ts.forEachChild(node, (child) => void members.push(...membersOf(child)));
  return members;
}

function titleOf(name, node) {
  if (ts.isFunctionDeclaration(node)) return /^[A-Z]/.test(name) ? `@${name}()` : `${name}()`;
  if (ts.isClassDeclaration(node)) return `class ${name}`;
  if (ts.isInterfaceDeclaration(node)) return `interface ${name}`;
  return ts.isTypeAliasDeclaration(node) ? `type ${name}` : name;
}

function exportsOf(entries) {
  const files = entries.map(({ declarations }) => declarations);
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  return entries.flatMap(({ specifier, declarations }) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(declarations)))
      .map((symbol) => {
        const isAlias = symbol.flags & ts.SymbolFlags.Alias;
        const nodes = (isAlias ? checker.getAliasedSymbol(symbol) : symbol).declarations;
        return { specifier, name: symbol.name, nodes, title: titleOf(symbol.name, nodes[0]) };
      }),
  );
}

/**
 * `entries` has each entry point's `specifier` and the path of its `declarations`, the main one first.
 * Gives the page's `text`, and as `problems` what is missing from it.
 */
export async function referenceFor(entries) {
  const problems = [];

  function describe(node, path) {
    const comment = commentOf(node);
    if (!comment) problems.push(`${path} has no doc comment (${fileOf(node)}).`);
    return comment;
  }

  function listMembers(node, path, indent = '') {
    return membersOf(node).flatMap((member) => {
      const name = `${path}.${member.name?.getText() ?? signatureOf(member)}`;
      const inner = listMembers(member, name, `${indent}  `);
      const signature = signatureOf(member).replace(/^abstract /, '');
      const shown = inner.length > 0 ? signature.replace(/\{ .* \}/, '{ … }') : signature;
      return [`${indent}- \`${shown}\`: ${describe(member, name).replace(/\s+/g, ' ')}`, ...inner];
    });
  }

  function entryFor({ specifier, name, nodes, title }) {
    const from = specifier === entries[0].specifier ? [] : [`Import it from \`${specifier}\`.`];
    const parts = nodes.flatMap((node) => {
      const signature = signatureOf(node);
      // Members are listed below, each with its comment.
      const head = node.members ? signature.replace(/ \{.*/, '') : signature;
      const code = ts.isVariableDeclaration(node) ? `const ${head}` : head;
      // Not `ts`, which would have check-docs.js compile it as a sample.
      const block = `\`\`\`typescript\n${code}\n\`\`\``;
      const saysMore = !node.members || node.typeParameters || node.heritageClauses;
      return [describe(node, name), saysMore ? block : '', listMembers(node, name).join('\n')];
    });
    return [`### ${title}`, ...parts, ...from];
  }

  const sections = SUBJECTS.map(([subject, page]) => ({ subject, page, listed: [] }));
  for (const each of exportsOf(entries)) {
    const index = SUBJECTS.findIndex(([, , pattern]) => pattern.test(fileOf(each.nodes[0])));
    if (index >= 0) sections[index].listed.push(each);
    else problems.push(`${each.name} fits none of the SUBJECTS in scripts/api-reference.js.`);
  }
  const rank = ({ title }) => [/^@/, /\)$/, /^class /, /./].findIndex((kind) => kind.test(title));
  for (const { listed } of sections)
    listed.sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name, 'en'));

  const link = (text, heading) =>
    `[${text}](#${heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-')})`;
  const markdown = [
    '# Reference',
    '<!-- Written by `npm run api:update` from the doc comments in src. Edit those. -->',
    `Every export and its members. Import a name from \`${entries[0].specifier}\`, unless its entry says otherwise.`,
    ...sections.flatMap(({ subject, page, listed }) => [
      `## ${subject}`,
      listed.map(({ title }) => link(`\`${title.split(' ').at(-1)}\``, title)).join(', '),
      `The [manual](${page}) shows how to use them.`,
      ...listed.flatMap(entryFor),
    ]),
  ];
  markdown.splice(3, 0, sections.map(({ subject }) => `- ${link(subject, subject)}`).join('\n'));

  const filepath = join(checkout, REFERENCE);
  const text = await format(markdown.join('\n\n'), {
    ...(await resolveConfig(filepath)),
    filepath,
  });
  return { text, problems };
}
