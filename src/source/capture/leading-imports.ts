// Most modules start with plain import statements. Matching those by regex avoids loading the parser, which is slow.
import type { Import } from './imports.js';

const GAP = /(?:[\s;]|\/\/.*|#!.*|\/\*[\s\S]*?\*\/)*/y;
const STATEMENT = /import(?![\w$])\s*(?:([\w$\s,*{}]+?)from\s*)?(['"])([^'"\\]*)\2(?!\s*(?:with|assert|\/))/y;
const CLAUSE = /^([\w$]+)?\s*,?\s*(?:\*\s*as\s+([\w$]+)|\{([^}]*)\})?\s*$/;

/** The import behind a top-level name of an ES module. Undefined if only the parser can tell. */
export function leadingImport(name: string, text: string): Import | undefined {
  for (let at = 0; ; at = STATEMENT.lastIndex) {
    GAP.lastIndex = at;
    GAP.test(text);
    STATEMENT.lastIndex = GAP.lastIndex;
    const [, clause = '', , specifier] = STATEMENT.exec(text) ?? [];
    if (specifier === undefined) return undefined;
    const [, first, whole, list = ''] = CLAUSE.exec(clause) ?? [];
    const named = list.split(',').map((each) => each.trim().split(/\s+as\s+/));
    const path = first === name ? ['default'] : whole === name ? [] : named.find((each) => each.at(-1) === name);
    if (path) return { by: 'statement', specifier, path: path.slice(0, 1) };
  }
}
