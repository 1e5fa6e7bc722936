import { readdirSync, readFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { findPackage } from '../project/typescript.js';
import { type LibraryValue, OWN_PACKAGE } from '../values/value.js';

const USES_REQUEST_SCOPE = /\bScope\.REQUEST\b|(\bcore\w*\.|Inject\(|inject: ?\[)REQUEST\b/;

/** `unseen` is a package that is not installed. */
export type LibraryVerdict = 'static' | 'request-scoped' | 'unseen';

/**
 * Whether a package has request-scoped providers of its own. Its declarations do not show that, so
 * this searches its compiled code.
 */
export class Libraries {
  readonly #verdicts = new Map<string, LibraryVerdict>();

  verdictOn({ package: name, node }: LibraryValue): LibraryVerdict {
    // Nest's own packages have none but REQUEST, which is known by name.
    if (name.startsWith('@nestjs/') || name === OWN_PACKAGE) return 'static';
    let verdict = this.#verdicts.get(name);
    if (verdict) return verdict;
    const importer = dirname(node.getSourceFile().fileName);
    const folder = isAbsolute(name) ? dirname(name) : findPackage(name, importer);
    if (!folder) verdict = 'unseen';
    else verdict = usesRequestScope(folder) ? 'request-scoped' : 'static';
    this.#verdicts.set(name, verdict);
    return verdict;
  }
}

function usesRequestScope(folder: string): boolean {
  return readdirSync(folder, { withFileTypes: true }).some((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name !== 'node_modules' && usesRequestScope(path);
    const isCode = entry.isFile() && /\.[cm]?js$/.test(entry.name);
    return isCode && USES_REQUEST_SCOPE.test(readFileSync(path, 'utf8'));
  });
}
