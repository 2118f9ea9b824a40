// Everything that one capture has written so far. A refused attempt can be rolled back.
import { shared } from '../../base/shared-state.js';
import type { LoadedModule } from '../inspect/modules.js';
import type { Script } from '../inspect/scripts.js';
import type { CodePart, ModulePart, Part } from '../types.js';
import type { Binding } from './cells.js';
import { markAll } from './data-copy.js';
import type { Root } from './outline/roots.js';
import type { Trail } from './trail.js';

const ids = shared('classIds', () => ({ byClass: new WeakMap<object, number>(), count: 0 }));

/** A number by which a child recognizes a value that it has been sent before. */
export function idOf(original: object): number {
  if (!ids.byClass.has(original)) ids.byClass.set(original, ids.count++);
  return ids.byClass.get(original) as number;
}

export class PartList {
  readonly parts: Part[] = [];
  readonly classes: number[] = [];
  /** The indexes of the parts, keyed by the values that the parts stand for. */
  readonly indexes: Map<unknown, number> = new Map();
  /** The functions that travel as text, with the scripts that define them. */
  readonly code: { original: object; part: CodePart; script: Script | undefined; isInPackage: boolean }[] = [];
  /** The modules that the child loads because the code names them. */
  readonly modules: LoadedModule[] = [];
  /** Where the comparison of the child's modules with the parent's starts. */
  readonly roots: Root[] = [];
  readonly bindings: Binding[] = [];
  /** The weak maps and sets, which travel empty. */
  readonly tables: [table: WeakSet<object>, trail: Trail][] = [];
  /** Warnings are held back, so that a rollback drops those about values that do not travel after all. */
  readonly warnings: string[] = [];

  add(value: unknown, part: Part): number {
    this.indexes.set(value, this.parts.length);
    return this.parts.push(part) - 1;
  }

  /** A module's part is keyed by its content, since one value may be imported in several ways. */
  addModule(part: ModulePart, module: LoadedModule | undefined): number {
    const key = JSON.stringify(part);
    if (module && !this.indexes.has(key)) this.modules.push(module);
    return this.indexes.get(key) ?? this.add(key, part);
  }

  /** Returns a function that rolls back everything added after this call. */
  mark(): () => void {
    return markAll(...Object.values(this));
  }
}
