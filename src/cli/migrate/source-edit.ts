import { walk } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { FileEdit } from './file-edit.js';

/** A file's edits, with the imports that they need and without those that they leave unused. */
export class SourceEdit extends FileEdit {
  /** The specifiers to add, by package. */
  readonly #added = new Map<string, Set<string>>();
  readonly #used = new Set<string>();
  readonly #imports = this.file.statements.filter(ts.isImportDeclaration);

  /** The name under which this file can use an export. */
  use(name: string, from: string): string {
    const existing = this.#listsFrom(from)
      .flatMap(({ elements }) => [...elements])
      .find((each) => !each.isTypeOnly && (each.propertyName ?? each.name).text === name);
    let local = existing?.name.text ?? name;
    if (!existing) {
      while (this.#hasName(local))
        local = `${from.startsWith('@nestjs/') ? 'Nest' : 'Spring'}${local}`;
      const specifier = local === name ? name : `${name} as ${local}`;
      this.#added.set(from, (this.#added.get(from) ?? new Set<string>()).add(specifier));
    }
    this.#used.add(local);
    return local;
  }

  /** Call it once, after all other edits. */
  settleImports(): void {
    const unused = this.namesLeftUnused();
    const isDropped = ({ name }: TS.ImportSpecifier): boolean =>
      unused.has(name.text) && !this.#used.has(name.text);
    for (const declaration of this.#imports) {
      const list = declaration.importClause?.namedBindings;
      if (!list || !ts.isNamedImports(list)) continue;
      const dropped = new Set(list.elements.filter(isDropped));
      const isEmptied = dropped.size > 0 && dropped.size === list.elements.length;
      if (isEmptied && !declaration.importClause!.name) this.removeStatement(declaration);
      else this.removeItems(list.elements, dropped);
    }
    for (const [from, specifiers] of this.#added) {
      const names = [...specifiers].sort((a, b) => a.localeCompare(b, 'en'));
      const kept = this.#listsFrom(from)[0]?.elements.filter((each) => !isDropped(each)) ?? [];
      if (kept.length === 0) this.#addImport(names, from);
      else for (const name of names) this.#addSpecifier(kept, name);
    }
  }

  #addSpecifier(kept: readonly TS.ImportSpecifier[], name: string): void {
    const next = kept.find((each) => each.name.text.localeCompare(name, 'en') > 0);
    const last = kept.at(-1)!;
    if (next) this.insertBefore(next, name);
    else this.insert(last.end, `,${this.gapBefore(last)}${name}`);
  }

  /** On a line of its own, after Nest's imports. */
  #addImport(names: readonly string[], from: string): void {
    const { text } = this.file;
    const isNest = (each: TS.ImportDeclaration): boolean =>
      each.moduleSpecifier.getText().includes('@nestjs/');
    const anchor = this.#imports.findLast(isNest) ?? this.#imports.at(-1);
    const semicolon = !anchor || anchor.getText().endsWith(';') ? ';' : '';
    const line = `import { ${names.join(', ')} } from ${this.quote(from)}${semicolon}${this.newLine}`;
    const rest = anchor && /^[ \t]*(\/\/.*)?\r?\n/.exec(text.slice(anchor.end))?.[0];
    if (anchor && rest) this.insert(anchor.end + rest.length, line);
    else this.insert((anchor ?? this.file.statements[0]!).getStart(), line);
  }

  #listsFrom(from: string): TS.NamedImports[] {
    return this.#imports.flatMap(({ moduleSpecifier, importClause }) => {
      const list = importClause?.namedBindings;
      const isRight = (moduleSpecifier as TS.StringLiteral).text === from;
      return isRight && list && !importClause.isTypeOnly && ts.isNamedImports(list) ? [list] : [];
    });
  }

  #hasName(name: string): boolean {
    let isFound = false;
    walk(this.file, (node) => {
      const isMember = ts.isPropertyAccessExpression(node.parent) && node.parent.name === node;
      isFound ||= ts.isIdentifier(node) && node.text === name && !isMember;
    });
    return isFound;
  }
}

/** The edits of all files. */
export class SourceEdits extends Map<TS.SourceFile, SourceEdit> {
  at(node: TS.Node): SourceEdit {
    const file = node.getSourceFile();
    if (!this.has(file)) this.set(file, new SourceEdit(file));
    return this.get(file)!;
  }
}
