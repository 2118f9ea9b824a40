import { ForklineError } from '../errors.js';

const USE_A_FACTORY = 'Use the factory form, which makes it in the child: spawn(() => new Thing()).';

/** How a value was reached from the source, for the error that refuses it. */
export class Trail {
  constructor(
    /** As in `config.db`. */
    readonly path: string,
    /** The functions that led to it, if it is in a variable that one of them uses. */
    private readonly functions: readonly string[] = [],
    private readonly variable?: string,
  ) {}

  get isCaptured(): boolean {
    return this.variable !== undefined;
  }

  to(step: string): Trail {
    return new Trail(this.path + step, this.functions, this.variable);
  }

  /** A variable of the function that this trail leads to. */
  toVariable(name: string): Trail {
    return new Trail(name, [...this.functions, this.path.replace(/^The /, 'the ')], name);
  }

  /** `problem` goes on from the path, as in "is a socket". */
  refuse(problem: string, ownAdvice?: string): ForklineError {
    const names = [...this.functions, this.variable];
    const chain = names.join(' → ');
    // Further down the chain may be a library's variables, about which its user can do nothing.
    const remedy = `"${names[1]}" inside the function, or export it from another module, which the child then loads for itself`;
    const advice = !this.isCaptured
      ? (ownAdvice ?? USE_A_FACTORY)
      : ownAdvice
        ? `${ownAdvice}${names.length > 2 ? ` Or make ${remedy}.` : ''}`
        : `Make ${remedy}. Or pass what the child needs in "args".`;
    const start = this.isCaptured ? `The code sent to the child uses "${this.variable}" (${chain}), and ` : '';
    return new ForklineError('ERR_UNSENDABLE', `${start}${this.path} ${problem}. ${advice}`);
  }
}
