import type { DataCopy } from './data-copy.js';
import type { ModuleGraph } from './graph.js';
import type { PartList } from './parts.js';
import type { Trail } from './trail.js';

/** What the writer of one function needs from the capture that it is part of. */
export interface Capturer {
  readonly list: PartList;
  readonly copy: DataCopy;
  readonly graph: ModuleGraph;
  /** Set once a bundler's loader has been met. */
  bundler: 'esbuild' | 'webpack' | undefined;
  /** The index of the part for a function, or for another value that is not data. */
  partFor(value: unknown, trail: Trail): number | undefined;
  /**
   * Stores a captured value under a key. If the value cannot be copied but a module exports it, it is imported instead.
   */
  put(holder: object, key: string, value: unknown, trail: Trail): void;
  /** Adds a part that the child constructs from `recipe`, a class and its arguments. Returns the part's index. */
  remake(value: object, recipe: unknown[], trail: Trail): number;
  /** Runs a task. If the task refuses a value, this rolls back all that it wrote and returns the refusal. */
  attempt(task: () => void): Error | undefined;
  /** Whether a value is one of Node's own, which every process has. */
  isBuiltIn(value: unknown): boolean;
  /** The part for a whole module, if the child can load it. */
  moduleFor(namespace: object): { index: number; file: string | undefined; isRewritten: boolean } | undefined;
  originOf(Class: object): 'node' | 'package' | 'user';
}
