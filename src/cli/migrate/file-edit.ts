import { walk } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';

export interface Edit {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Changes to one file's text. All else in the file stays as it is, to the byte. */
export class FileEdit {
  readonly newLine: string;
  readonly #edits = new Map<string, Edit>();

  constructor(readonly file: TS.SourceFile) {
    this.newLine = /\r?\n/.exec(file.text)?.[0] ?? '\n';
  }

  /** In the order of the text. One that was asked for twice is made once. */
  get edits(): Edit[] {
    return [...this.#edits.values()].sort((a, b) => a.start - b.start || a.end - b.end);
  }

  /** A string literal in the quotes that the file's imports use. */
  quote(text: string): string {
    const first = this.file.statements.find(ts.isImportDeclaration);
    const mark = first?.moduleSpecifier.getText()[0] ?? "'";
    return `${mark}${text}${mark}`;
  }

  splice(start: number, end: number, text: string): void {
    this.#edits.set(`${start} ${end} ${text}`, { start, end, text });
  }

  replace(node: TS.Node, text: string): void {
    this.splice(node.getStart(), node.end, text);
  }

  insert(position: number, text: string): void {
    this.splice(position, position, text);
  }

  wrap(node: TS.Node, before: string, after: string): void {
    this.insert(node.getStart(), before);
    this.insert(node.end, after);
  }

  /** A line break and the node's indentation if the node starts its line, or else a space. */
  gapBefore(node: TS.Node): string {
    const lead = this.#leadOf(node);
    return lead.trim() === '' ? `${this.newLine}${lead}` : ' ';
  }

  /** Adds to a list that has commas, before one of its items, and above that item's comments. */
  insertBefore(item: TS.Node, text: string): void {
    const gap = this.gapBefore(item);
    const comments = gap === ' ' ? [] : ts.getLeadingCommentRanges(this.file.text, item.pos);
    this.insert(comments?.[0]?.pos ?? item.getStart(), `${text},${gap}`);
  }

  /** Adds the first item of an array or object. */
  prepend(list: TS.ArrayLiteralExpression | TS.ObjectLiteralExpression, text: string): void {
    const isArray = ts.isArrayLiteralExpression(list);
    const [first] = isArray ? list.elements : list.properties;
    if (first) this.insertBefore(first, text);
    else this.insert(list.getStart() + 1, isArray ? text : ` ${text} `);
  }

  /** Takes items out of a list that has commas, and leaves the comments among them. */
  removeItems(items: readonly TS.Node[], removed: ReadonlySet<TS.Node>): void {
    const { text } = this.file;
    for (const [index, item] of items.entries()) {
      if (!removed.has(item)) continue;
      const comma = /^\s*,[ \t]*/.exec(text.slice(item.end))?.[0] ?? '';
      const end = item.end + comma.length;
      const lineBreak = /^[ \t]*\r?\n/.exec(text.slice(end))?.[0];
      const lead = this.#leadOf(item);
      const previous = items[index - 1];
      const isInTail = items.slice(index).every((each) => removed.has(each));
      const followsDirectly =
        previous && /^\s*,\s*$/.test(text.slice(previous.end, item.getStart()));
      if (lineBreak && lead.trim() === '')
        this.splice(item.getStart() - lead.length, end + lineBreak.length, '');
      else if (isInTail && followsDirectly && lead.trim() !== '' && !this.#isCut(previous.end))
        this.splice(previous.end, item.end, '');
      else this.splice(item.getStart(), end, '');
    }
  }

  removeStatement(node: TS.Node): void {
    const lineBreak = /^[ \t]*\r?\n/.exec(this.file.text.slice(node.end))?.[0] ?? '';
    this.splice(node.getStart(), node.end + lineBreak.length, '');
  }

  /** The names that edits remove, and that the rest of the file, imports aside, no longer uses. */
  namesLeftUnused(): Set<string> {
    const [cut, kept] = [new Set<string>(), new Set<string>()];
    walk(this.file, (node) => {
      if (ts.isIdentifier(node)) (this.#isCut(node.getStart()) ? cut : kept).add(node.text);
      return !ts.isImportDeclaration(node);
    });
    return new Set([...cut].filter((name) => !kept.has(name)));
  }

  #isCut(position: number): boolean {
    for (const { start, end } of this.#edits.values())
      if (start <= position && position < end) return true;
    return false;
  }

  #leadOf(node: TS.Node): string {
    const start = node.getStart();
    return this.file.text.slice(this.file.text.lastIndexOf('\n', start) + 1, start);
  }
}

export function applyEdits(text: string, edits: readonly Edit[]): string {
  let [result, position] = ['', 0];
  for (const { start, end, text: inserted } of edits) {
    if (start < position) throw new Error(`Two edits overlap at offset ${start}.`);
    result += text.slice(position, start) + inserted;
    position = end;
  }
  return result + text.slice(position);
}
