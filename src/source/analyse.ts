// How a function uses the variables around it. The parser and the scope analyser are loaded at the first that uses any.

import type { AnyNode, Identifier, ImportDeclaration, Program } from 'acorn';
import { dependency } from '../package-files.js';

const MAX_TEXTS = 256;

/** One mention of a variable. */
export interface Use {
  name: string;
  start: number;
  end: number;
  isAssigned: boolean;
  /** As in `{ name }`. */
  isShorthand: boolean;
  /** Set where it is only the object of `name.key`. */
  member: { key: string; end: number; isAssigned: boolean } | undefined;
}

const known = new Map<string, Use[]>();

function parse(text: string, sourceType: 'script' | 'module'): Program {
  return dependency<typeof import('acorn')>('acorn').parse(text, { ecmaVersion: 'latest', sourceType, ranges: true });
}

/** `text` is a function expression. The uses come in its order. */
export function usesIn(text: string): Use[] {
  let uses = known.get(text);
  if (uses) return uses;
  const tree = parse(`(${text})`, 'script');
  const { analyze } = dependency<typeof import('eslint-scope')>('eslint-scope');
  const { globalScope } = analyze(tree as never, { ecmaVersion: 2022, ignoreEval: true, fallback: 'iteration' });
  const parents = parentsIn(tree);
  const byStart = new Map<number, Use>();
  for (const reference of globalScope?.through ?? []) {
    const identifier = reference.identifier as unknown as Identifier;
    const parent = parents.get(identifier);
    const start = identifier.start - 1;
    byStart.set(start, {
      name: identifier.name,
      start,
      end: identifier.end - 1,
      isAssigned: reference.isWrite(),
      isShorthand: parent?.type === 'Property' && parent.shorthand,
      member: memberOf(identifier, parents),
    });
  }
  uses = [...byStart.values()].sort((a, b) => a.start - b.start);
  if (known.size === MAX_TEXTS) known.clear();
  known.set(text, uses);
  return uses;
}

/** Undefined for text that is not one `import` statement. */
export function parseImport(statement: string): ImportDeclaration | undefined {
  try {
    const [node] = parse(statement, 'module').body;
    return node?.type === 'ImportDeclaration' ? node : undefined;
  } catch {
    return undefined;
  }
}

function parentsIn(tree: AnyNode): Map<AnyNode, AnyNode | undefined> {
  const parents = new Map<AnyNode, AnyNode | undefined>([[tree, undefined]]);
  // The loop also meets the nodes that it adds.
  for (const node of parents.keys()) {
    for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') parents.set(child, node);
  }
  return parents;
}

function memberOf(identifier: Identifier, parents: Map<AnyNode, AnyNode | undefined>): Use['member'] {
  const member = parents.get(identifier);
  if (member?.type !== 'MemberExpression' || member.object !== identifier) return undefined;
  const { property, computed } = member;
  const key =
    property.type === 'Literal' ? property.value : !computed && property.type === 'Identifier' && property.name;
  return typeof key === 'string' ? { key, end: member.end - 1, isAssigned: isTarget(member, parents) } : undefined;
}

function isTarget(node: AnyNode, parents: Map<AnyNode, AnyNode | undefined>): boolean {
  const parent = parents.get(node);
  switch (parent?.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.left === node;
    case 'Property':
      return parent.value === node && parents.get(parent)?.type === 'ObjectPattern';
    case 'UnaryExpression':
      return parent.operator === 'delete';
    default:
      return parent?.type === 'UpdateExpression' || parent?.type === 'ArrayPattern' || parent?.type === 'RestElement';
  }
}
