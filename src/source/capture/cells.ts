// In the child, each function gets its own copies of its variables. A variable that one function assigns to and another
// uses must stay shared, so it becomes a property of an object that both functions see.

import { closureOf } from '../../platform/node/inspector.js';
import { memberOf } from '../inspect/exports.js';
import type { CodePart, SourceData } from '../types.js';
import type { Trail } from './trail.js';
import type { Use } from './uses.js';

/**
 * The name of the object that holds the shared variables. It is short, so that `ǂ.a` usually fits in a name's place.
 */
const CELLS = 'ǂ';

/** A captured variable, as seen by one function. */
export interface Binding {
  name: string;
  original: object;
  script: string;
  /** The number of scopes from the declaring scope outwards. */
  depth: number;
  /** The declaring scope is known to be the file's top level, which exists only once. */
  isAtTop: boolean;
  /** The function was created directly in the declaring scope, not in a nested scope. */
  isInnermost: boolean;
  part: CodePart;
  /** The function's variables, as they will travel. */
  variables: Record<string, unknown>;
  /** A method, because finding the uses needs the parser. */
  uses(): Use[];
  isAssigned: boolean;
  trail: Trail;
}

export function shareAssigned(bindings: Binding[], gaps: SourceData['gaps']): void {
  const keyOf = ({ script, depth, name }: Binding) => `${script} ${depth} ${name}`;
  const namesakes = new Map(bindings.filter(isAssigned).map((binding) => [keyOf(binding), [] as Binding[]]));
  for (const binding of namesakes.size > 0 ? bindings : []) namesakes.get(keyOf(binding))?.push(binding);

  const cells: Record<string, unknown> = {};
  const keys = new Map<object, Map<unknown, string>>();
  const edits = new Map<CodePart, [Use, string][]>();
  const shared = [...namesakes.values()].flatMap(byScope).filter((group) => group.length > 1 && group.some(isAssigned));
  for (const [index, group] of shared.entries()) {
    const key = index.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'.charAt(Number(digit)));
    for (const { name, variables, part, uses } of group) {
      cells[key] = variables[name];
      variables[CELLS] = cells;
      keys.set(variables, (keys.get(variables) ?? new Map()).set(name, key));
      edits.set(part, [...(edits.get(part) ?? []), ...uses().map((use): [Use, string] => [use, key])]);
    }
  }
  for (const gap of gaps) {
    const key = keys.get(gap[0])?.get(gap[1]);
    if (key) gap.splice(0, 2, cells, key);
  }
  for (const [part, each] of edits) {
    part.variables.push(CELLS);
    for (const [{ name, start, end, isShorthand }, key] of each.sort(([a], [b]) => b.start - a.start)) {
      const member = `${isShorthand ? `${name}:` : ''}${CELLS}.${key}`;
      part.text = part.text.slice(0, start) + member.padEnd(end - start) + part.text.slice(end);
    }
  }
}

function isAssigned(binding: Binding): boolean {
  return binding.isAssigned;
}

/**
 * V8 gives scopes no identity. Two scopes count as the same if they hold the same values, unless the same function was
 * created in both, which shows that they belong to two different calls.
 */
function byScope(namesakes: Binding[]): Binding[][] {
  if (namesakes.length === 1 || namesakes.some(({ isAtTop }) => isAtTop)) return [namesakes];
  const placeOf = ({ part }: Binding) => String(part.at);
  if (new Set(namesakes.map(placeOf)).size === 1 && namesakes[0]?.isInnermost) return [];
  const alike: { values: unknown[]; group: Binding[] }[] = [];
  for (const binding of namesakes) {
    const values = valuesAround(binding);
    const known = alike.find(
      (each) => each.values.length === values.length && values.every((value, at) => Object.is(value, each.values[at])),
    );
    if (known) known.group.push(binding);
    else alike.push({ values, group: [binding] });
  }
  return alike.flatMap(({ group }) => {
    const places = group.filter(({ isInnermost }) => isInnermost).map(placeOf);
    if (new Set(places).size === places.length) return [group];
    if (new Set(group.map(placeOf)).size === 1) return [];
    throw (group[0] as Binding).trail.refuse(
      'is assigned to, and cannot be told from the same variable of another call of the function that declares it',
    );
  });
}

/** Reads the variables again, because some of them may have changed during the capture. */
function valuesAround({ original, depth }: Binding): unknown[] {
  const scopes = closureOf(original)?.scopes.slice(-depth) ?? [];
  return scopes.flatMap(({ variables }) => Object.keys(variables).flatMap((name) => [name, memberOf(variables, name)]));
}
