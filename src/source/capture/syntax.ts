// The parser and the scope analyser. They are loaded lazily, for the first function whose free variables need them.
import type { AnyNode, Options, Program } from 'acorn';

import { dependency } from '../../package/files.js';

export type ScopeManager = ReturnType<typeof import('eslint-scope').analyze>;
export type Parents = Map<AnyNode, AnyNode | undefined>;

export function parse(text: string, options: Partial<Options> = {}): Program {
  return dependency<typeof import('acorn')>('acorn').parse(text, { ecmaVersion: 'latest', ranges: true, ...options });
}

export function scopesIn(tree: Program): ScopeManager {
  const { analyze } = dependency<typeof import('eslint-scope')>('eslint-scope');
  const options = { ecmaVersion: 2022, sourceType: tree.sourceType, ignoreEval: true, fallback: 'iteration' } as const;
  return analyze(tree as never, options);
}

export function parentsIn(tree: AnyNode): Parents {
  const parents: Parents = new Map([[tree, undefined]]);
  // The loop also visits the nodes that it adds.
  for (const node of parents.keys()) {
    for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') parents.set(child, node);
  }
  return parents;
}

/** The name in `a.name`, `a['name']` or `{ name: a }`. Undefined if it is computed. */
export function keyOf(key: AnyNode, isComputed: boolean): string | undefined {
  if (key.type === 'Literal')
    return typeof key.value === 'string' || typeof key.value === 'number' ? String(key.value) : undefined;
  return key.type === 'Identifier' && !isComputed ? key.name : undefined;
}
