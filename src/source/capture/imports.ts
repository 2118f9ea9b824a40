// What a script imports, by `import` or by `require`. This parses the text that V8 ran, not the file: that text is
// always JavaScript, and later edits to the file do not affect it.
import type { AnyNode, ImportDeclaration, Program, VariableDeclarator } from 'acorn';
import type { Script } from '../inspect/scripts.js';
import { VITE_IMPORT } from '../tools/vite.js';
import { keyOf, parentsIn, parse, type ScopeManager, scopesIn } from './syntax.js';

/** A longer script is a bundle, and takes seconds to parse. Its variables travel by their values alone. */
const MAX_LENGTH = 2_000_000;
const LOADERS: Record<string, Import['by']> = { require: 'require', __require: 'require', [VITE_IMPORT]: 'Vite' };

export interface Import {
  by: 'statement' | 'import()' | 'require' | 'Vite';
  specifier: string;
  attributes?: Record<string, string> | undefined;
  /** The keys that lead from the module to the value. Empty for the module itself. */
  path: string[];
  /** The module was passed through a helper function, as when a compiler turns an `import` into a `require`. */
  isWrapped?: boolean;
}

interface Declaration {
  /** The range of its scope. */
  start: number;
  end: number;
  imported: Import | undefined;
}

type Variable = ScopeManager['scopes'][number]['variables'][number];

const known = new WeakMap<Script, ScriptImports>();

export class ScriptImports {
  readonly sideEffects: Import[] = [];
  /** Every declaration of each name that is bound to an import somewhere in the script. */
  readonly #declarations = new Map<string, Declaration[]>();

  static of(script: Script): ScriptImports {
    if (!known.has(script)) known.set(script, new ScriptImports(treeOf(script.text)));
    return known.get(script) as ScriptImports;
  }

  private constructor(tree: Program | undefined) {
    if (!tree) return;
    const { scopes } = scopesIn(tree);
    const all = scopes.flatMap(({ variables, block }) =>
      variables.map((variable) => ({ variable, block, imported: importOf(variable) })),
    );
    for (const { variable, imported } of all) if (imported) this.#declarations.set(variable.name, []);
    for (const { variable, block, imported } of all) {
      const [start, end] = block.type === 'Program' ? [0, Infinity] : (block.range as [number, number]);
      this.#declarations.get(variable.name)?.push({ start, end, imported });
    }
    // Vite and esbuild give a side-effect import a variable, which nothing reads.
    const unread = new Set<unknown>(
      all.filter(({ variable }) => variable.references.length === 1).map(({ variable }) => variable.identifiers[0]),
    );
    // Tools wrap a file in functions of their own, so a statement at any depth counts, if it has run.
    const found = [...parentsIn(tree).keys()].flatMap((node) => {
      const imported = sideEffectIn(node, unread);
      return imported && imported.path.length === 0 && !imported.isWrapped ? { imported, start: node.start } : [];
    });
    this.sideEffects.push(...found.sort((a, b) => a.start - b.start).map(({ imported }) => imported));
  }

  /** The import that a name refers to at an offset in the script, or at the top level if no offset is given. */
  at(name: string, offset?: number): Import | undefined {
    const all = this.#declarations.get(name) ?? [];
    // Scopes come from the outside in.
    return (offset === undefined ? all[0] : all.findLast(({ start, end }) => start <= offset && offset < end))
      ?.imported;
  }
}

function treeOf(text: string): Program | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  // Node 20 also accepts `assert` in place of `with` for import attributes.
  const standard = text.replace(/(?<=['"]\s*)assert(?=\s*\{\s*type\b)/g, 'with  ');
  for (const sourceType of ['module', 'script'] as const) {
    try {
      return parse(standard, { sourceType, allowReturnOutsideFunction: true });
    } catch {
      // The script has the other source type, or syntax that the parser does not know.
    }
  }
  return undefined;
}

function sideEffectIn(node: AnyNode, unread: Set<unknown>): Import | undefined {
  if (node.type === 'ImportDeclaration') return node.specifiers.length === 0 ? ofStatement(node, []) : undefined;
  if (node.type === 'VariableDeclarator') return node.init && unread.has(node.id) ? loadedBy(node.init) : undefined;
  return node.type === 'ExpressionStatement' ? loadedBy(node.expression) : undefined;
}

function importOf({ name, defs: [definition] }: Variable): Import | undefined {
  if (definition?.type === 'ImportBinding') {
    const node = definition.node as unknown as ImportDeclaration['specifiers'][number];
    const exported = node.type === 'ImportSpecifier' ? (keyOf(node.imported, false) as string) : 'default';
    return ofStatement(
      definition.parent as unknown as ImportDeclaration,
      node.type === 'ImportNamespaceSpecifier' ? [] : [exported],
    );
  }
  if (definition?.type !== 'Variable') return undefined;
  const { id, init } = definition.node as unknown as VariableDeclarator;
  const [loaded, path] = [init && loadedBy(init), pathTo(name, id)];
  return loaded && path ? { ...loaded, path: [...loaded.path, ...path] } : undefined;
}

function ofStatement({ source, attributes: list }: ImportDeclaration, path: string[]): Import {
  const attributes =
    list.length > 0 ? Object.fromEntries(list.map(({ key, value }) => [keyOf(key, false), value.value])) : undefined;
  return { by: 'statement', specifier: String(source.value), attributes, path };
}

/** The import that an expression is, as in `require('a').b` and `await import('a')`. */
function loadedBy(node: AnyNode): Import | undefined {
  if (node.type === 'AwaitExpression') {
    const { argument } = node;
    return argument.type === 'ImportExpression' ? named('import()', argument.source) : loadedBy(argument);
  }
  if (node.type === 'MemberExpression') {
    const [loaded, key] = [loadedBy(node.object), keyOf(node.property, node.computed)];
    return loaded && key !== undefined ? { ...loaded, path: [...loaded.path, key] } : undefined;
  }
  if (node.type !== 'CallExpression' || !node.arguments[0]) return undefined;
  const {
    callee,
    arguments: [first],
  } = node;
  if (callee.type === 'Identifier' && Object.hasOwn(LOADERS, callee.name))
    return named(LOADERS[callee.name] as Import['by'], first);
  const inner = loadedBy(first);
  return inner?.by === 'require' && inner.path.length === 0 ? { ...inner, isWrapped: true } : undefined;
}

function named(by: Import['by'], node: AnyNode): Import | undefined {
  const isPlain = node.type === 'TemplateLiteral' && node.expressions.length === 0;
  const specifier = isPlain ? node.quasis[0]?.value.cooked : node.type === 'Literal' && node.value;
  return typeof specifier === 'string' ? { by, specifier, path: [] } : undefined;
}

/** The keys that lead to a variable in a destructuring pattern. */
function pathTo(name: string, pattern: AnyNode): string[] | undefined {
  if (pattern.type === 'Identifier') return pattern.name === name ? [] : undefined;
  if (pattern.type === 'AssignmentPattern') return pathTo(name, pattern.left);
  for (const property of pattern.type === 'ObjectPattern' ? pattern.properties : []) {
    if (property.type !== 'Property') continue;
    const [key, rest] = [keyOf(property.key, property.computed), pathTo(name, property.value)];
    if (key !== undefined && rest) return [key, ...rest];
  }
  return undefined;
}
