import { ForklineError } from '../../base/errors.js';

const USE_A_FACTORY = 'Use the factory form, which makes it in the child: spawn(() => new Thing()).';

/** How a value was reached from the source, for the error that refuses it. */
export class Trail {
  constructor(
    /** As in `config.db`. */
    readonly path: string,
    /** The functions that led to it, if it is in a variable that one of them uses. */
    private readonly functions: readonly string[] = [],
    private readonly variable?: string,
    /**
     * The last variable on the trail that is in the user's code. Naming one inside a package would not help the user.
     */
    private readonly atFault?: string,
  ) {}

  get isCaptured(): boolean {
    return this.variable !== undefined;
  }

  to(step: string): Trail {
    return new Trail(this.path + step, this.functions, this.variable, this.atFault);
  }

  /** A variable of the function that this trail leads to. */
  toVariable(name: string, isInPackage: boolean): Trail {
    const functions = [...this.functions, this.path.replace(/^The /, 'the ')];
    return new Trail(name, functions, name, isInPackage ? (this.atFault ?? this.path) : name);
  }

  /** `problem` continues a sentence that starts with the path, as in "is a socket". */
  refuse(problem: string, ownAdvice?: string): ForklineError {
    const { variable, atFault, functions, path } = this;
    if (!this.isCaptured)
      return new ForklineError('ERR_UNSENDABLE', `${path} ${problem}. ${ownAdvice ?? USE_A_FACTORY}`);
    const remedy = `Make "${atFault}" inside the function, or export it from another module and import it from there, so that the child makes its own. Or pass what the child needs in "args".`;
    const advice = ownAdvice && atFault === variable ? ownAdvice : remedy;
    const chain = [...functions, variable].join(' → ');
    return new ForklineError(
      'ERR_UNSENDABLE',
      `The code sent to the child uses "${variable}" (${chain}), and ${path} ${problem}. ${advice}`,
    );
  }
}

export function isRefusal(thrown: unknown): thrown is ForklineError {
  return thrown instanceof ForklineError && thrown.code === 'ERR_UNSENDABLE';
}
