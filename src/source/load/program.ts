// Loads a source's modules and compiles its code once. The source can then be assembled any number of times.
import { promisify } from 'node:util';
import { ForklineError, messageOf } from '../../base/errors.js';
import { warnOnce } from '../../base/warnings.js';
import { requireFrom } from '../../package/files.js';
import { valueAt } from '../inspect/probes.js';
import { startNextRuntime } from '../tools/next.js';
import { type ModulePart, type Part, PROMISIFIED, type SourceText } from '../types.js';
import { compile, type Instantiate, importFrom } from './compile.js';

export class Program {
  readonly compiled: Map<number, Instantiate> = new Map();
  readonly modules: Map<number, unknown> = new Map();
  /** Side-effect imports come first, then the other modules in the order that the code names them, then the code. */
  readonly #order: [number, Part][];

  constructor(readonly source: SourceText) {
    const rankOf = (part: Part) => (part.kind === 'code' ? 2 : part.kind === 'module' && part.isSideEffect ? 0 : 1);
    this.#order = [...source.parts.entries()].sort(([, a], [, b]) => rankOf(a) - rankOf(b));
  }

  /** Returns a promise only if some part loads asynchronously. */
  load(first = 0): Promise<void> | undefined {
    for (let at = first; at < this.#order.length; at++) {
      const loading = this.#loadPart(...(this.#order[at] as [number, Part]));
      if (loading) return loading.then(() => this.load(at + 1));
    }
    return undefined;
  }

  #loadPart(index: number, part: Part): Promise<unknown> | undefined {
    if (part.kind === 'next') this.modules.set(index, startNextRuntime(part));
    if (part.kind === 'code') {
      const compiled = compile(part, this.source);
      if (compiled instanceof Promise) return compiled.then((made) => this.compiled.set(index, made));
      this.compiled.set(index, compiled);
    }
    if (part.kind !== 'module') return undefined;
    const { loader, file, specifier, attributes } = part;
    if (loader === 'import') {
      return importFrom(file)(specifier, attributes && { with: attributes }).then(
        (namespace) => this.modules.set(index, namespace),
        (error) => failed(part, part.tool ? toolError(part, error) : error),
      );
    }
    try {
      this.modules.set(index, loader === 'global' ? globalThis : requireFrom(file)(specifier));
    } catch (error) {
      failed(part, error);
    }
    return undefined;
  }

  /** What a part stands for now. The source's own code may have changed a module since it was assembled. */
  present(index: number, assembled: unknown[]): { value: unknown } {
    const part = this.source.parts[index];
    const isLive = part?.kind === 'module' && part.url !== undefined;
    return { value: isLive ? valueAt(this.modules.get(index), part.path) : assembled[index] };
  }

  /** The value of a module's part. */
  exportOf(index: number, { path, asNamespace, specifier, url }: ModulePart): unknown {
    const module = this.modules.get(index);
    if (asNamespace) return namespaceOf(module as Record<string, unknown>);
    // The code reads a live import from the module itself.
    if (url) return undefined;
    return path.reduce((holder, step) => {
      const key = step === PROMISIFIED ? promisify.custom : step;
      const value: unknown = Object(holder)[key];
      if ((value !== undefined && value !== null) || (specifier.startsWith('node:') && key in Object(holder)))
        return value;
      const message = `The code sent to the child uses "${path.join('.')}" of ${specifier}, which has it only in the parent. Pass it in "args", or make it inside the function.`;
      throw new ForklineError('ERR_UNSENDABLE', message);
    }, module);
  }
}

/** A failed side-effect import is only a warning: the code does not refer to it, and may well work without it. */
function failed({ isSideEffect, specifier, file }: ModulePart, error: unknown): void {
  if (!isSideEffect) throw error;
  warnOnce(`The child goes on without "${specifier}", which ${file} imports: ${messageOf(error)}`);
}

function namespaceOf(exported: Record<string, unknown>): object {
  const namespace = {};
  for (const key of Object.keys(Object(exported))) {
    Object.defineProperty(namespace, key, { get: () => exported[key], enumerable: true, configurable: true });
  }
  return Object.defineProperty(namespace, 'default', { value: exported, enumerable: true });
}

function toolError({ tool, specifier }: ModulePart, cause: unknown): ForklineError {
  const message = `The child cannot load ${specifier} without ${tool}: ${messageOf(cause)}. It runs in plain Node, so write the module for that, or start it with execArgv: ['--import', 'tsx'].`;
  return new ForklineError('ERR_UNSENDABLE', message, { cause });
}
