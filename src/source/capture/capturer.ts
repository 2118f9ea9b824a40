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
  /** The part for a function or another value that is no data. */
  partFor(value: unknown, trail: Trail): number | undefined;
  /** Puts a captured value under a key. What a module exports is imported where it cannot be copied. */
  put(holder: object, key: string, value: unknown, trail: Trail): void;
  /** Puts a new object there that the child makes from this class and these arguments. */
  remake(value: object, recipe: unknown[], trail: Trail): number;
  /** Runs a task, or gives its refusal and takes back all that it wrote. */
  attempt(task: () => void): Error | undefined;
  /** Whether a value is one of Node's own, which every process has. */
  isBuiltIn(value: unknown): boolean;
  /** The part for a whole module, if the child can load it. */
  moduleFor(namespace: object): { index: number; file: string | undefined; isRewritten: boolean } | undefined;
  originOf(Class: object): 'node' | 'package' | 'user';
}
