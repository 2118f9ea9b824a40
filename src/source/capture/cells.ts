// Each function gets variables of its own in the child. One that a function assigns to and another uses has to be shared,
// so it becomes a member of an object that both have.
import type { Scope } from '../inspect/inspector.js';
import type { CodePart, SourceData } from '../types.js';
import type { Use } from './uses.js';

/** The variable that holds the shared ones. It is short, so that `ǂ.a` mostly fits where the name stood. */
const CELLS = 'ǂ';

/** A variable as one function has it. */
export interface Binding {
  name: string;
  script: string;
  /** From the scope that declares it outwards. */
  scopes: Scope[];
  /** Whether that is the scope which the function was made in. */
  isInnermost: boolean;
  part: CodePart;
  /** The function's variables, as they will travel. */
  variables: Record<string, unknown>;
  uses: Use[];
}

export function shareAssigned(bindings: Binding[], gaps: SourceData['gaps']): void {
  const keyOf = ({ script, scopes, name }: Binding) => `${script} ${scopes.length} ${name}`;
  const isAssigned = ({ uses }: Binding) => uses.some((use) => use.write);
  const groups = new Map(bindings.filter(isAssigned).map((binding) => [keyOf(binding), [] as Binding[][]]));
  for (const binding of groups.size > 0 ? bindings : []) {
    const candidates = groups.get(keyOf(binding));
    const group = candidates?.find((each) => belongsTo(binding, each));
    if (group) group.push(binding);
    else candidates?.push([binding]);
  }

  const cells: Record<string, unknown> = {};
  const keys = new Map<object, Map<unknown, string>>();
  const edits = new Map<CodePart, [Use, string][]>();
  const shared = [...groups.values()].flat().filter((group) => group.length > 1 && group.some(isAssigned));
  for (const [index, group] of shared.entries()) {
    const key = index.toString(26).replace(/\d/g, (digit) => 'qrstuvwxyz'.charAt(Number(digit)));
    for (const { name, variables, part, uses } of group) {
      cells[key] = variables[name];
      variables[CELLS] = cells;
      keys.set(variables, (keys.get(variables) ?? new Map()).set(name, key));
      edits.set(part, [...(edits.get(part) ?? []), ...uses.map((use): [Use, string] => [use, key])]);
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

/**
 * V8 gives a scope no identity. Two are the same if they hold the same values, unless the same function has been made in
 * each, which shows that they come from two calls.
 */
function belongsTo(binding: Binding, group: Binding[]): boolean {
  const { scopes, isInnermost, part } = binding;
  if (scopes[0]?.isModule) return true;
  const isTwin = (other: Binding) => String(other.part.at) === String(part.at);
  if (isInnermost && group.some(isTwin)) return false;
  return (group[0] as Binding).scopes.every((scope, index) => holdsTheSame(scope, scopes[index] as Scope));
}

function holdsTheSame(one: Scope, other: Scope): boolean {
  const valuesIn = ({ variables }: Scope) =>
    Object.entries(Object.getOwnPropertyDescriptors(variables)).flatMap(([name, { value }]) => [name, value]);
  const [ours, theirs] = [valuesIn(one), valuesIn(other)];
  return ours.length === theirs.length && ours.every((value, index) => Object.is(value, theirs[index]));
}
