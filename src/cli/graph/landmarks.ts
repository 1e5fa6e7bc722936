import { addTo, calledName, nameOf, walk } from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';

/** The syntax that the audit starts from, gathered in one walk over the files. */
export class Landmarks {
  readonly classes: TS.ClassLikeDeclaration[] = [];
  /** Object literals with a `provide` or an `inject`. */
  readonly definitions: TS.ObjectLiteralExpression[] = [];
  readonly #calls = new Map<string, TS.CallExpression[]>();

  constructor(files: readonly TS.SourceFile[]) {
    for (const file of files) {
      walk(file, (node) => {
        if (ts.isClassLike(node)) this.classes.push(node);
        else if (ts.isCallExpression(node)) addTo(this.#calls, calledName(node), node);
        else if (
          ts.isObjectLiteralExpression(node) &&
          node.properties.some((each) => ['provide', 'inject'].includes(nameOf(each)))
        )
          this.definitions.push(node);
      });
    }
  }

  /** The calls of any function or method with one of these names. */
  callsOf(...names: string[]): TS.CallExpression[] {
    return names.flatMap((name) => this.#calls.get(name) ?? []);
  }
}
