import { isOwnFile } from '../project/project.js';
import { type TS, ts } from '../project/typescript.js';
import { GLOBAL, library, OWN_PACKAGE, unknown, type Value } from './value.js';

/** What a name stands for: a declaration in the project, or a value that needs no working out. */
export type Binding = { readonly declaration: TS.Declaration } | Value;

/**
 * Follows names through imports, barrels and re-exports. It stops at the edge of the project and
 * names the package there, so the answer is the same whether or not that package is installed.
 */
export class Imports {
  readonly #following = new Set<TS.Node>();

  constructor(private readonly checker: TS.TypeChecker) {}

  bindingOf(name: TS.Identifier): Binding {
    const symbol = ts.isShorthandPropertyAssignment(name.parent)
      ? this.checker.getShorthandAssignmentValueSymbol(name.parent)
      : this.checker.getSymbolAtLocation(name);
    return this.#follow(symbol, name) ?? library(name, GLOBAL, [name.text]);
  }

  /** What `specifier` exports under `name`, or with no name the whole module. */
  from(specifier: TS.Expression, name: string | undefined, at: TS.Node): Binding {
    if (!ts.isStringLiteralLike(specifier)) return unknown(at);
    const { text } = specifier;
    const file = this.#fileOf(specifier);
    if (file && isOwnFile(file) && packageOf(text) !== OWN_PACKAGE) {
      if (name === undefined) return { kind: 'file', node: at, file };
      return this.exportOf(file, name, at);
    }
    if (text.startsWith('.') && !file?.isDeclarationFile) return unknown(at);
    const from = text.startsWith('.') ? file!.fileName : packageOf(text);
    return library(at, from, name === undefined ? [] : [name]);
  }

  exportOf(file: TS.SourceFile, name: string, at: TS.Node): Binding {
    const module = this.checker.getSymbolAtLocation(file);
    const symbol = module && this.checker.tryGetMemberInModuleExports(name, module);
    return this.#follow(symbol, at) ?? this.#throughStars(file, name, at);
  }

  /** The names that a file exports at run time, so no interfaces or other types. */
  valueExportsOf(file: TS.SourceFile): string[] {
    const module = this.checker.getSymbolAtLocation(file);
    return (module ? this.checker.getExportsOfModule(module) : [])
      .map(({ name }) => name)
      .filter((name) => {
        const binding = this.exportOf(file, name, file);
        if (!('declaration' in binding)) return true;
        const { declaration } = binding;
        return !ts.isInterfaceDeclaration(declaration) && !ts.isTypeAliasDeclaration(declaration);
      });
  }

  /** A name that the project does not declare can still come through `export * from 'package'`. */
  #throughStars(file: TS.SourceFile, name: string, at: TS.Node): Binding {
    const files = new Set([file]);
    let guess: Binding | undefined;
    for (const each of files) {
      for (const { exportClause, moduleSpecifier } of each.statements.filter(
        ts.isExportDeclaration,
      )) {
        if (exportClause || !moduleSpecifier) continue;
        const next = this.#fileOf(moduleSpecifier);
        const module = this.checker.getSymbolAtLocation(moduleSpecifier);
        if (next && isOwnFile(next)) files.add(next);
        else if (!module) guess ??= this.from(moduleSpecifier, name, at);
        else if (this.checker.tryGetMemberInModuleExports(name, module))
          return this.from(moduleSpecifier, name, at);
      }
    }
    return guess ?? unknown(at);
  }

  #fileOf(specifier: TS.Expression): TS.SourceFile | undefined {
    return this.checker.getSymbolAtLocation(specifier)?.declarations?.find(ts.isSourceFile);
  }

  #follow(symbol: TS.Symbol | undefined, at: TS.Node): Binding | undefined {
    const declaration = symbol?.valueDeclaration ?? symbol?.declarations?.[0];
    if (!declaration || !isOwnFile(declaration.getSourceFile())) return undefined;
    if (this.#following.has(declaration)) return unknown(at);
    this.#following.add(declaration);
    const binding = this.#behind(declaration, at);
    this.#following.delete(declaration);
    return binding;
  }

  #behind(node: TS.Declaration, at: TS.Node): Binding | undefined {
    if (ts.isImportSpecifier(node)) {
      const { moduleSpecifier } = node.parent.parent.parent;
      return this.from(moduleSpecifier, (node.propertyName ?? node.name).text, at);
    }
    if (ts.isImportClause(node)) return this.from(node.parent.moduleSpecifier, 'default', at);
    if (ts.isNamespaceImport(node))
      return this.from(node.parent.parent.moduleSpecifier, undefined, at);
    if (ts.isNamespaceExport(node)) return this.from(node.parent.moduleSpecifier!, undefined, at);
    if (ts.isImportEqualsDeclaration(node) && ts.isExternalModuleReference(node.moduleReference))
      return this.from(node.moduleReference.expression, undefined, at);
    if (!ts.isExportSpecifier(node)) return { declaration: node };
    const { moduleSpecifier } = node.parent.parent;
    return moduleSpecifier
      ? this.from(moduleSpecifier, (node.propertyName ?? node.name).text, at)
      : this.#follow(this.checker.getExportSpecifierLocalTargetSymbol(node), at);
  }
}

function packageOf(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}
