// Type-checks the `ts` samples of the README and docs/ against the source, and checks their links.
//
// A sample sees what earlier samples on its page declare. It need not import names from this
// package or from @nestjs/common, and a page declares its imaginary application's own names in
// comments such as <!-- declare class Mailer { send(to: string): Promise<void> } -->.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import ts from 'typescript';

const given = process.argv.slice(2);
const pages =
  given.length > 0
    ? given
    : [
        'README.md',
        ...readdirSync('docs')
          .filter((name) => name.endsWith('.md'))
          .map((name) => `docs/${name}`),
      ];
const directory = resolve(`.cache/docs-${process.pid}`);
const config = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);
// As in a new Nest application.
const options = {
  ...config.options,
  strictPropertyInitialization: false,
  noUnusedLocals: false,
  noUncheckedIndexedAccess: false,
  isolatedModules: false,
};
const ambient = config.fileNames.filter((name) => /src\/.*\.d\.ts$/.test(name));

function exportsOf(packageName) {
  const { resolvedFileName } = ts.resolveModuleName(
    packageName,
    resolve('index.ts'),
    options,
    ts.sys,
  ).resolvedModule;
  const program = ts.createProgram([resolvedFileName], options);
  const checker = program.getTypeChecker();
  return checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(resolvedFileName)))
    .map(({ name }) => [name, packageName]);
}

const implicit = new Map([...exportsOf('@nestjs/common'), ...exportsOf('nestjs-spring-scopes')]);

/** The page with all but its samples blanked, so that an error's line is the page's. */
function moduleFor(markdown) {
  const blank = (text) => text.replace(/[^\n]/g, '');
  const imports = new Map();
  let depth = 0;
  const hoist = (statement, clause, from) => {
    const [, whole = '', named = ''] = /^([^{]*?),?\s*(?:\{([^}]*)\})?\s*$/.exec(
      clause.replace(/^type /, ''),
    );
    if (whole) imports.set(whole, `import ${whole} from '${from}';`);
    for (const name of named.split(',').map((each) => each.trim().replace(/^type /, ''))) {
      if (name) imports.set(name.split(' ').at(-1), `import { ${name} } from '${from}';`);
    }
    return blank(statement);
  };
  const code = markdown
    .split(/^( *```ts\n[\s\S]*?^ *```$)/m)
    .map((part, index) => {
      if (index % 2 === 0) return blank(part);
      depth++;
      return part
        .replace(/ *```ts/, '{')
        .replace(/```$/, '')
        .replace(/^ *import ([^;]*?) from '([^']+)';/gm, hoist)
        .replace(/^( *)export /gm, '$1');
    })
    .join('');
  const declarations = [...markdown.matchAll(/<!--\s*(declare [\s\S]*?)-->/g)]
    .map(([, text]) => text)
    .join('\n');
  for (const name of new Set(`${code} ${declarations}`.match(/\w+/g))) {
    const declared = new RegExp(`declare \\w+ ${name}\\b`).test(declarations);
    if (implicit.has(name) && !imports.has(name) && !declared)
      imports.set(name, `import { ${name} } from '${implicit.get(name)}';`);
  }
  return {
    samples: depth,
    text: [code, '}'.repeat(depth), declarations, ...imports.values(), 'export {};'].join('\n'),
  };
}

function brokenLinksIn(page, markdown) {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  return [
    ...markdown
      .replace(/```[\s\S]*?```|`[^`\n]*`/g, '')
      .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
  ]
    .filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    })
    .map(([link]) => `${page}: broken link ${link.slice(1)}`);
}

mkdirSync(directory, { recursive: true });
const problems = [];
const pageOf = new Map();
let samples = 0;
for (const page of pages) {
  const markdown = readFileSync(page, 'utf8');
  const module = moduleFor(markdown);
  const file = join(directory, `${basename(page)}.ts`);
  writeFileSync(file, module.text);
  pageOf.set(file, page);
  samples += module.samples;
  problems.push(...brokenLinksIn(page, markdown));
}
const program = ts.createProgram([...pageOf.keys(), ...ambient], options);
for (const [name, page] of pageOf) {
  const file = program.getSourceFile(name);
  for (const { start, messageText } of [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]) {
    problems.push(
      `${page}:${file.getLineAndCharacterOfPosition(start).line + 1}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
  }
}
rmSync(directory, { recursive: true });
console.log(
  [...problems, `${samples} samples on ${pages.length} pages, ${problems.length} problems`].join(
    '\n',
  ),
);
process.exitCode = problems.length > 0 ? 1 : 0;
