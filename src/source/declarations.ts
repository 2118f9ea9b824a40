// What only a file's own text tells: which of its variables are imports, and where one is declared. The file may be
// TypeScript, so a pattern finds the statements, and the parser reads them.
import { readFileSync } from 'node:fs';
import { parseImport } from './analyse.js';

const MAX_FILES = 64;
const IMPORT =
  /(?:^|;)[ \t]*(import\s*(?=[\w$*{])(?!type\s+[\w$*{](?!rom\b))[^'";()]*?from\s*(['"])[^'"\n]+\2(?:\s*(?:with|assert)\s*\{[^}]*\})?)/gm;
const COMMENT = /(?<=^|\s)\/\/.*|(?<=^|\s)\/\*[\s\S]*?\*\//g;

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
