// `evaluate` in a child: it compiles each function once, and runs it for each call.
import { ignore } from '../base/errors.js';
import type { Evaluator } from '../rpc/calls/service.js';
import { loadedFiles } from '../source/inspect/modules.js';
import { assemble } from '../source/load/assemble.js';
import { Comparison } from '../source/load/compare.js';
import { Program } from '../source/load/program.js';
import { explainUnsent } from '../source/load/unsent.js';
import type { SourceData, SourceText } from '../source/types.js';

const MAX_FUNCTIONS = 1024;

type Task = (object: unknown, ...args: unknown[]) => unknown;

class Evaluated {
  readonly #source: SourceText;
  readonly #program: Program;
  /**
   * The modules that were already loaded. They are not compared with the parent's, as the code may want their current
   * state.
   */
  #earlier: Set<string | undefined> | undefined;
  /** Set while its modules load. */
  loading: Promise<void> | undefined;
  #isLoaded = false;
  /** Cached for a function that captures no data, which needs to be assembled only once. */
  #parts: unknown[] | undefined;

  constructor(code: string) {
    this.#source = JSON.parse(code);
    this.#program = new Program(this.#source);
    if (this.#source.parts.some((part) => part.kind === 'module' && part.file !== '/'))
      this.#earlier = new Set(loadedFiles());
  }

  /** A load that fails is tried again for the next call. */
  load(): Promise<void> | undefined {
    if (this.#isLoaded || this.loading) return this.loading;
    const loading = this.#program.load();
    this.#isLoaded = !loading;
    this.loading = loading?.then(() => void (this.#isLoaded = true)).finally(() => (this.loading = undefined));
    return this.loading;
  }

  run(object: unknown, args: unknown[]): unknown {
    const loading = this.load();
    if (loading) return loading.then(() => this.run(object, args));
    const source = this.#source;
    const data = source.hasData ? (args.pop() as SourceData) : undefined;
    let comparison: Comparison | undefined;
    const fail = (thrown: unknown): never => {
      comparison?.finish();
      throw explainUnsent(thrown, source);
    };
    try {
      const parts = (!data && this.#parts) || assemble(this.#program, data);
      if (!data) this.#parts = parts;
      else comparison = this.#compare(data, parts);
      const result = (parts[source.main as number] as Task)(object, ...args);
      if (result instanceof Promise)
        return comparison ? result.finally(() => comparison?.finish()).catch(fail) : result.catch(fail);
      comparison?.finish();
      return result;
    } catch (thrown) {
      return fail(thrown);
    }
  }

  #compare({ outline }: SourceData, parts: unknown[]): Comparison | undefined {
    const earlier = this.#earlier;
    this.#earlier = undefined;
    return (
      outline &&
      new Comparison(outline, (index, file) =>
        !earlier || earlier.has(file) ? undefined : this.#program.present(index, parts),
      )
    );
  }
}

const known = new Map<string, Evaluated>();

/** `code` is the JSON of a `SourceText`. Each is compiled once. */
function evaluatedOf(code: string): Evaluated {
  let evaluated = known.get(code);
  if (!evaluated) {
    if (known.size === MAX_FUNCTIONS) known.clear();
    known.set(code, (evaluated = new Evaluated(code)));
  }
  return evaluated;
}

export const evaluator: Evaluator = {
  run: (code, object, args) => evaluatedOf(code).run(object, args),
  prepare(code) {
    try {
      return evaluatedOf(code).load()?.catch(ignore);
    } catch {
      // The call will hit the same error, and can report it to the caller.
      return undefined;
    }
  },
};
