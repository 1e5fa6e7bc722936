import { applyEdits, type Edit } from './file-edit.js';

const CONTEXT = 3;

/** Whole lines that edits replace: those from `first` up to, and without, `last`. */
interface Change {
  first: number;
  last: number;
  added: string[];
}

const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];

/** The edits as a unified diff that `git apply` takes. Each line keeps its own line ending. */
export function diffOf(path: string, text: string, edits: readonly Edit[]): string[] {
  const lines = linesOf(text);
  const hunks: Change[][] = [];
  for (const change of changesOf(text, lines, edits)) {
    const hunk = hunks.at(-1);
    if (hunk && change.first - hunk.at(-1)!.last <= 2 * CONTEXT) hunk.push(change);
    else hunks.push([change]);
  }
  const output = [`--- a/${path}\n`, `+++ b/${path}\n`];
  let growth = 0;
  for (const hunk of hunks) {
    const start = Math.max(0, hunk[0]!.first - CONTEXT);
    const end = Math.min(lines.length, hunk.at(-1)!.last + CONTEXT);
    const body: string[] = [];
    const add = (mark: string, some: readonly string[]): unknown =>
      body.push(...some.map((line) => mark + line));
    let [position, grown] = [start, 0];
    for (const { first, last, added } of hunk) {
      add(' ', lines.slice(position, first));
      add('-', lines.slice(first, last));
      add('+', added);
      grown += added.length - (last - first);
      position = last;
    }
    add(' ', lines.slice(position, end));
    const length = end - start;
    output.push(
      `@@ -${start + 1},${length} +${start + 1 + growth},${length + grown} @@\n`,
      ...body,
    );
    growth += grown;
  }
  return output.map((line) =>
    line.endsWith('\n') ? line : `${line}\n\\ No newline at end of file\n`,
  );
}

function changesOf(text: string, lines: readonly string[], edits: readonly Edit[]): Change[] {
  const starts = [0];
  for (const line of lines) starts.push(starts.at(-1)! + line.length);
  const lineAt = (offset: number): number =>
    Math.min(
      lines.length - 1,
      starts.findLastIndex((start) => start <= offset),
    );
  const groups: { first: number; last: number; edits: Edit[] }[] = [];
  for (const edit of edits) {
    const [first, last] = [lineAt(edit.start), lineAt(edit.end) + 1];
    const group = groups.at(-1);
    if (group && first < group.last) Object.assign(group, { last }).edits.push(edit);
    else groups.push({ first, last, edits: [edit] });
  }
  return groups.map(({ first, last, edits: own }) => {
    const offset = starts[first]!;
    const shifted = own.map((each) => ({
      ...each,
      start: each.start - offset,
      end: each.end - offset,
    }));
    const added = linesOf(applyEdits(text.slice(offset, starts[last]), shifted));
    // An edit at the start of a line may leave that line as it was.
    for (; last > first && added.at(-1) === lines[last - 1]; last--) added.pop();
    for (; last > first && added[0] === lines[first]; first++) added.shift();
    return { first, last, added };
  });
}
