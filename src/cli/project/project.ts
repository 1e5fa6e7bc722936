import { dirname, relative } from 'node:path';
import { readConfigs } from './configs.js';
import { resolveByOwnConfig } from './resolution.js';
import { type TS, ts } from './typescript.js';

const TEST_FILE = /[.-](spec|test)\.[cm]?tsx?$|(^|\/)(__tests__|__mocks__)\/|^(test|tests|e2e)\//;

export interface Place {
  /** From the folder in which the command runs, with forward slashes. */
  readonly file: string;
  readonly line: number;
}

export interface ProjectOptions {
  readonly root: string;
  readonly configs: readonly string[];
  /** Also reads the tests that build a testing module, even those that the tsconfig leaves out. */
  readonly withTests: boolean;
  readonly onFile: (read: number, own: number) => void;
}

/** The parsed source of a project. Types are worked out only where a check asks for one. */
export class Project {
  readonly root: string;
  readonly checker: TS.TypeChecker;
  /** The application's own files: no tests, no declarations, nothing installed. */
  readonly files: readonly TS.SourceFile[];
  readonly tests: readonly TS.SourceFile[];
  readonly notes: readonly string[];
  readonly #program: TS.Program;

  constructor({ root, configs, withTests, onFile }: ProjectOptions) {
    this.root = root;
    const { files, options: given, ownOptions, notes } = readConfigs(configs);
    this.notes = notes;
    // Without strictNullChecks a type would not show that a factory can give null.
    const options = { ...given, noEmit: true, strictNullChecks: true };
    const isTest = (name: string): boolean => TEST_FILE.test(this.pathOf(name));
    const folders = withTests ? new Set([root, ...configs.map((each) => dirname(each))]) : [];
    const tests = [...folders].flatMap(sourcesIn).filter(isTest).filter(buildsTestingModule);
    const rootNames = [...files.filter((name) => !isTest(name)), ...new Set(tests)];
    const host = hostFor(options, (read) => onFile(read, rootNames.length));
    resolveByOwnConfig(host, ownOptions, options);
    this.#program = ts.createProgram({ rootNames, options, host });
    this.checker = this.#program.getTypeChecker();
    const own = this.#program.getSourceFiles().filter(isOwnFile);
    this.files = own.filter(({ fileName }) => !isTest(fileName));
    this.tests = own.filter(({ fileName }) => isTest(fileName));
  }

  pathOf(fileName: string): string {
    return relative(this.root, fileName).replaceAll('\\', '/');
  }

  placeOf(node: TS.Node): Place {
    const named = ts.isClassLike(node) || ts.isClassElement(node) || ts.isParameter(node);
    return this.#placeAt(node.getSourceFile(), ((named && node.name) || node).getStart());
  }

  /** The first syntax error of each file that has one. */
  syntaxErrors(): (Place & { message: string })[] {
    return this.files.flatMap((file) =>
      this.#program
        .getSyntacticDiagnostics(file)
        .slice(0, 1)
        .map(({ start, messageText }) => ({
          ...this.#placeAt(file, start),
          message: ts.flattenDiagnosticMessageText(messageText, ' '),
        })),
    );
  }

  #placeAt(file: TS.SourceFile, position: number): Place {
    const { line } = file.getLineAndCharacterOfPosition(position);
    return { file: this.pathOf(file.fileName), line: line + 1 };
  }
}

export function isOwnFile({ isDeclarationFile, fileName }: TS.SourceFile): boolean {
  return !isDeclarationFile && !fileName.includes('/node_modules/') && !fileName.endsWith('.json');
}

function buildsTestingModule(fileName: string): boolean {
  return ts.sys.readFile(fileName)?.includes('createTestingModule') === true;
}

function sourcesIn(folder: string): string[] {
  const skipped = ['**/node_modules', '**/dist'];
  return ts.sys.readDirectory(folder, ['.ts', '.mts', '.cts'], skipped, ['**/*']);
}

function hostFor(options: TS.CompilerOptions, onFile: (count: number) => void): TS.CompilerHost {
  const host = ts.createCompilerHost(options);
  // As tsc does from version 5.3: comments in libraries are most of what there is to parse.
  host.jsDocParsingMode = (ts.JSDocParsingMode as typeof ts.JSDocParsingMode | undefined)
    ?.ParseForTypeErrors;
  const read = host.getSourceFile.bind(host);
  let count = 0;
  host.getSourceFile = (...args): TS.SourceFile | undefined => {
    onFile(++count);
    return read(...args);
  };
  return host;
}
