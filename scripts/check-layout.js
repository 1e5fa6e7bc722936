// Checks the imports of src against the layout in docs/architecture.md. Type imports count too.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';

/** A folder imports only from the rows above its own. */
const ROWS = [
  ['support'],
  ['internals'],
  ['body'],
  ['context'],
  ['beans'],
  ['scopes'],
  ['routes'],
  ['advice', 'filling', 'arguments', 'exceptions', 'session'],
  ['platforms/messages'],
  ['platforms/http', 'platforms/graphql', 'platforms/websockets', 'platforms/microservices'],
  ['.'],
  ['transactions', 'cli'],
];
const LONGEST_CIRCLE = 3;

const root = process.argv[2] ?? 'src';
const files = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter(
  (name) => name.endsWith('.ts') && !name.endsWith('.d.ts'),
);

function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(join(root, file), 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => join(dirname(file), fileName).replace(/\.js$/, '.ts'));
}

const graph = new Map(files.map((file) => [file, importsOf(file)]));

function folderOf(file) {
  if (dirname(file) === '.') return '.';
  return ROWS.flat().find((folder) => file.startsWith(`${folder}/`));
}

const rowOf = (file) => ROWS.findIndex((row) => row.includes(folderOf(file)));

function upwardImports() {
  return files.flatMap((file) =>
    rowOf(file) < 0
      ? [`${file} is in no folder of the layout.`]
      : graph
          .get(file)
          .filter((target) => folderOf(target) !== folderOf(file) && rowOf(target) >= rowOf(file))
          .map((target) => `${file} imports ${target}, which is not in a row above it.`),
  );
}

function reachOf(file) {
  const reached = new Set([file]);
  for (const each of reached) for (const next of graph.get(each) ?? []) reached.add(next);
  return reached;
}

/** A circle is a set of files that all reach each other. */
function longCircles() {
  const reach = new Map(files.map((file) => [file, reachOf(file)]));
  const circles = files.map((file) =>
    files.filter((other) => reach.get(file).has(other) && reach.get(other).has(file)),
  );
  return circles
    .filter((circle, index) => circle.length > LONGEST_CIRCLE && circle[0] === files[index])
    .map((circle) => `${circle.length} files import each other: ${circle.join(', ')}.`);
}

const problems = [...upwardImports(), ...longCircles()];
console.log([...problems, `${files.length} files, ${problems.length} problems`].join('\n'));
process.exitCode = problems.length > 0 ? 1 : 0;
