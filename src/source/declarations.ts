// What only a file's own text tells: which of its variables are imports, where one is declared, and what its top level
// does. The file may be TypeScript, so a pattern finds the statements, and the parser reads them.
import { readFileSync } from 'node:fs';
import { parseImport } from './analyse.js';

const MAX_FILES = 64;
const IMPORT =
  /(?:^|;)[ \t]*(import\s*(?=[\w$*{])(?!type\s+[\w$*{](?!rom\b))[^'";()]*?from\s*(['"])[^'"\n]+\2(?:\s*(?:with|assert)\s*\{[^}]*\})?)/gm;
const COMMENT = /(?<=^|\s)\/\/.*|(?<=^|\s)\/\*[\s\S]*?\*\//g;
const REQUIRE = /\b(?:const|let|var|import)\s+([\w$]+|\{[^{}]*\})\s*=\s*(?:[\w$.]+\()?require\((['"])(.+?)\2\)/g;

export interface Statement {
  /** Its first line. */
  text: string;
  line: number;
}

export interface ImportBinding {
  specifier: string;
  attributes: Record<string, string> | undefined;
  /** Undefined for a namespace. */
  exported: string | undefined;
}

/** A file as it was when it was first needed. One that cannot be read is empty. */
export class SourceFile {
  static readonly #known = new Map<string, SourceFile>();
  #imports: Map<string, ImportBinding> | undefined;
  #required: Map<string, string> | undefined;
  #statements: Statement[] | undefined;

  private constructor(readonly text: string) {}

  static at(path: string): SourceFile {
    const known = SourceFile.#known;
    if (!known.has(path)) {
      if (known.size === MAX_FILES) known.clear();
      known.set(path, new SourceFile(textOf(path)));
    }
    return known.get(path) as SourceFile;
  }

  importOf(name: string): ImportBinding | undefined {
    this.#imports ??= importsIn(this.text);
    return this.#imports.get(name);
  }

  /** The module that a variable comes from, by `import` or by `require`. */
  specifierOf(name: string): string | undefined {
    if (!name) return undefined;
    this.#required ??= requiredIn(this.text);
    return this.#required.get(name) ?? this.importOf(name)?.specifier;
  }

  /** Those of the top level, as far as indentation tells. */
  get statements(): Statement[] {
    this.#statements ??= statementsIn(this.text);
    return this.#statements;
  }

  /** The text of a class, with the decorators above it. Empty if there is no such class. */
  classNamed(name: string): string {
    const lines = this.text.split('\n');
    const head = new RegExp(`\\bclass\\s+${name.replaceAll('$', '\\$')}(?![\\w$])`);
    const at = lines.findIndex((line) => head.test(line));
    if (at < 0) return '';
    const margin = (lines[at] as string).search(/\S/);
    // Its body, and the arguments of its decorators, are indented further than it is.
    const isInside = (line: string) => line.search(/\S/) > margin || line.trim() === '';
    const isAbove = (line: string) => isInside(line) || /^\s*(@|[\]}]*\)\s*$)/.test(line);
    let start = lines.findLastIndex((line, index) => index < at && !isAbove(line)) + 1;
    while (start < at && lines[start]?.charAt(margin) !== '@') start++;
    const end = lines.findIndex((line, index) => index > at && !isInside(line) && line.trim() !== '{');
    return lines.slice(start, end < 0 ? undefined : end).join('\n');
  }

  /** Whether the file's one declaration of a variable gives it a value, and comes no sooner than this line. */
  initializesFrom(name: string, line: number): boolean {
    const declaration = new RegExp(
      `\\b(?:class\\s+NAME|(?:const|let|var)\\s+NAME(?:\\s*:[^=;\\n]+)?(\\s*=)?)(?![\\w$])`.replaceAll('NAME', () =>
        name.replaceAll('$', '\\$'),
      ),
      'g',
    );
    const [only, another] = this.text.matchAll(declaration);
    if (!only || another || (!only[1] && !only[0].startsWith('class'))) return false;
    return this.text.slice(0, only.index).split('\n').length >= line;
  }
}

export function textOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

function importsIn(text: string): Map<string, ImportBinding> {
  const bindings = new Map<string, ImportBinding>();
  for (const [, statement = ''] of text.replace(COMMENT, '').matchAll(IMPORT)) {
    const plain = statement
      .replace(/(?<=[{,])\s*type\s+(?!as\b)[\w$]+(\s+as\s+[\w$]+)?\s*,?/g, '')
      .replace(/\bassert(?=\s*\{[^}]*\}$)/, 'with');
    const node = parseImport(plain);
    if (!node) continue;
    const pairs = node.attributes.map(({ key, value }) => ['name' in key ? key.name : key.value, value.value]);
    const attributes = pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
    for (const each of node.specifiers) {
      const named =
        each.type === 'ImportSpecifier' && ('name' in each.imported ? each.imported.name : String(each.imported.value));
      const exported = each.type === 'ImportNamespaceSpecifier' ? undefined : named || 'default';
      // A later one of the same name can only be inside a string.
      if (!bindings.has(each.local.name))
        bindings.set(each.local.name, { specifier: String(node.source.value), attributes, exported });
    }
  }
  return bindings;
}

function requiredIn(text: string): Map<string, string> {
  return new Map(
    [...text.matchAll(REQUIRE)].flatMap(([, target = '', , specifier = '']) =>
      (target.match(/[\w$]+(?![\w$]|\s*:)/g) ?? []).map((name) => [name, specifier] as const),
    ),
  );
}

function statementsIn(text: string): Statement[] {
  const margin = /^([ \t]*)(?:import|const|let|var)\b/m.exec(text)?.[1] ?? '';
  const lines = text.replace(COMMENT, (comment) => comment.replace(/[^\n]/g, '')).split('\n');
  return lines.flatMap((whole, index) => {
    if (!whole.startsWith(margin) || !/\S/.test(whole.charAt(margin.length))) return [];
    let depth = 0;
    return whole.split(';').flatMap((piece) => {
      const isAtTop = depth <= 0;
      depth += piece.split(/[{(]/).length - piece.split(/[})]/).length;
      return isAtTop && piece.trim() ? { text: piece.trim(), line: index + 1 } : [];
    });
  });
}
