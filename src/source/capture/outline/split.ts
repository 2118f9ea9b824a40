// A closure travels with copies of its variables. If the child also loads the closure's module, it has each variable
// twice.
import type { Binding } from '../cells.js';
import type { Reached } from './marks.js';
import { mentionsIn } from './mentions.js';

/** Warnings for the variables that a closure and its fresh module both use, and that one of them changes. */
export function splitVariables(bindings: Binding[], inModule: (binding: Binding) => Reached | undefined): string[] {
  return bindings.flatMap((binding) => {
    const { name, part, variables, depth, isAtTop } = binding;
    const twin = isAtTop || depth === 1 ? inModule(binding) : undefined;
    if (twin?.zone !== 'user' || twin.isMemo || twin.isLazy || typeof twin.value === 'function') return [];
    const uses = [twin, ...twin.children.values(), ...mentionsIn(part.text, (each) => each === name)];
    if (!(name in variables) || !uses.some((use) => (use.isAssigned || use.isCounted) && !use.isLazy && !use.isMemo))
      return [];
    return `The child has "${name}" of ${part.file} twice: as a copy in a closure that was made here, and in the module that it has loaded afresh. A change to one is not seen in the other. Make the closure inside the function.`;
  });
}
