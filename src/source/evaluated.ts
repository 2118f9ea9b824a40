// In a child: the functions that its parent has sent for `evaluate`.
import { ignore } from '../errors.js';
import type { Evaluator } from '../rpc/calls/service.js';
import { Program } from './assemble.js';
import { explainCapture } from './compile.js';
import type { SourceData, SourceText } from './types.js';

const MAX_FUNCTIONS = 1024;

type Task = (object: unknown, ...args: unknown[]) => unknown;

class Evaluated {
  readonly #source: SourceText;
  readonly #program: Program;
  /** Set while its modules load. */
  loading: Promise<void> | undefined;
  #isLoaded = false;
  /** One that takes nothing along is made only once. */
  #task: Task | undefined;

  constructor(code: string) {
    this.#source = JSON.parse(code);
    this.#program = new Program(this.#source);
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
    try {
      const make = () =>
        this.#program.assemble(source.hasData ? (args.pop() as SourceData) : undefined)[source.main as number] as Task;
      const result = (source.hasData ? make() : (this.#task ??= make()))(object, ...args);
      if (!(result instanceof Promise)) return result;
      return result.catch((thrown) => Promise.reject(explainCapture(thrown, source)));
    } catch (thrown) {
      throw explainCapture(thrown, source);
    }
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
      // The call meets the same trouble, and has somebody to tell.
      return undefined;
    }
  },
};
