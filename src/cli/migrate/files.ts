import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { CommandError } from '../command-error.js';
import { applyEdits, type Edit } from './file-edit.js';
import type { SourceEdit } from './source-edit.js';

const BYTE_ORDER_MARK = '\uFEFF';

export interface FileChange {
  readonly fileName: string;
  /** The file's text, with its byte-order mark, and the edits of that text. */
  readonly text: string;
  readonly edits: readonly Edit[];
  readonly before: Buffer;
  readonly after: Buffer;
}

/** Applies a file's edits to its bytes, so that its encoding and byte-order mark stay. */
export function changeOf({ file, edits: unshifted }: SourceEdit): FileChange {
  const { fileName } = file;
  const before = fs.readFileSync(fileName);
  const encoding = before[0] === 0xff && before[1] === 0xfe ? 'utf16le' : 'utf8';
  const text = before.toString(encoding);
  if (!Buffer.from(text, encoding).equals(before)) {
    throw new CommandError(
      `${fileName} is not valid UTF-8, so an edit would damage it. Convert it first. Nothing was changed.`,
    );
  }
  // The compiler reads a file without its byte-order mark.
  const shift = text.length - file.text.length;
  if (text !== file.text && text !== BYTE_ORDER_MARK + file.text)
    throw new CommandError(`${fileName} changed while it was being read. Nothing was changed.`);
  const edits = unshifted.map((each) => ({
    ...each,
    start: each.start + shift,
    end: each.end + shift,
  }));
  return { fileName, text, edits, before, after: Buffer.from(applyEdits(text, edits), encoding) };
}

/** Writes every file beside its original, and only then puts them in place. A failure undoes all. */
export function writeAll(changes: readonly FileChange[]): void {
  const staged: { target: string; temporary: string; before: Buffer }[] = [];
  let replaced = 0;
  try {
    for (const { fileName, before, after } of changes) {
      const target = fs.realpathSync(fileName);
      const temporary = `${target}.migrating`;
      fs.accessSync(target, fs.constants.W_OK);
      const descriptor = fs.openSync(temporary, 'wx');
      staged.push({ target, temporary, before });
      try {
        fs.writeFileSync(descriptor, after);
        fs.fchmodSync(descriptor, fs.statSync(target).mode);
      } finally {
        fs.closeSync(descriptor);
      }
    }
    for (const { temporary, target } of staged) {
      fs.renameSync(temporary, target);
      replaced++;
    }
  } catch (error) {
    for (const { temporary } of staged.slice(replaced)) fs.rmSync(temporary, { force: true });
    for (const { target, before } of staged.slice(0, replaced)) fs.writeFileSync(target, before);
    throw new CommandError(
      `A file cannot be written, so none was changed: ${(error as Error).message}`,
    );
  }
}

/** A folder that is in no repository has nothing to be dirty against, and passes. */
export function refuseDirtyTree(root: string): void {
  const { status, stdout, stderr, error } = spawnSync('git', ['status', '--porcelain', '--', '.'], {
    cwd: root,
    encoding: 'utf8',
    env: { ...process.env, LC_ALL: 'C' },
    maxBuffer: Infinity,
  });
  if (error || (status === 0 ? stdout === '' : stderr.includes('not a git repository'))) return;
  const lines = (status === 0 ? stdout : stderr).trimEnd().split('\n');
  throw new CommandError(
    [
      status === 0
        ? 'The git tree has changes that are not committed, so nothing was changed:'
        : 'git cannot say whether the tree is clean, so nothing was changed:',
      ...lines.slice(0, 5).map((line) => `  ${line}`),
      ...(lines.length > 5 ? [`  and ${lines.length - 5} more`] : []),
      'Commit or stash your work, so that the move can be reviewed and undone. Or add --allow-dirty.',
    ].join('\n'),
  );
}
