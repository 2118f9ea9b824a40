import { ForklineError } from '../errors.js';

const USE_A_FACTORY = 'Use the factory form, which makes it in the child: spawn(() => new Thing()).';
const CAPTURE_ADVICE =
  'Make it inside the function, pass what the child needs in "args", or use the module form, spawn(new URL(...)).';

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
  refuse(problem: string, advice: string = this.isCaptured ? CAPTURE_ADVICE : USE_A_FACTORY): ForklineError {
    const chain = [...this.functions, this.variable].join(' → ');
    const start = this.isCaptured ? `The code sent to the child uses "${this.variable}" (${chain}), and ` : '';
    return new ForklineError('ERR_UNSENDABLE', `${start}${this.path} ${problem}. ${advice}`);
  }
}
