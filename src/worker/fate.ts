// Why a child has ended, and what its callers are told of that.
import { type ExitReason, ForklineError, messageOf } from '../base/errors.js';
import { warn } from '../base/warnings.js';
import type { Loss } from '../child/control.js';
import type { ExitStatus } from '../platform/types.js';
import { describeWorker, type Traits } from '../rpc/calls/traits.js';
import { describeCall } from '../rpc/member.js';
import type { Reason } from '../rpc/reason.js';
import { CONTROL } from './control-calls.js';
import type { Ending } from './node-process.js';

/** Collects what the parent has done to one child, to explain the child's end by. */
export class Fate {
  /** What the child has last said that it has not finished. */
  loss: Loss = 'nothing';
  /** Why the parent has killed it, if it has. */
  verdict: ForklineError | undefined;
  #stoppedFor: ExitReason | undefined;
  #killedFor: ExitReason | undefined;

  /** `advice` says what the user can do about a death. It differs between a worker and a pool. */
  constructor(
    private readonly worker: Traits & { pid: number },
    private readonly advice: string | undefined,
  ) {}

  stopped(reason: ExitReason): void {
    this.#stoppedFor ??= reason;
  }

  /** A kill with no `reason` only completes a stop. */
  killed(verdict: ForklineError | undefined, reason: ExitReason | undefined): void {
    this.verdict ??= verdict;
    this.#killedFor ??= reason;
  }

  exitReasonOf({ cause, departure, wasKilled, ranOutOfHeap }: Ending): ExitReason {
    if (ranOutOfHeap) return 'heap';
    if (wasKilled) return this.#killedFor ?? this.#stoppedFor ?? 'crash';
    return departure === 'asked' && cause === undefined ? (this.#stoppedFor ?? 'shutdown') : 'crash';
  }

  /** Makes the errors of the calls on the child. `lastWords` is the output that they should quote. */
  reasonFor(ending: Ending, lastWords: string): Reason {
    const { status, cause: crash } = ending;
    const verdict = status.signal === 'SIGKILL' ? this.verdict : undefined;
    const leftAsAsked = this.#stoppedFor !== undefined && status.code === 0;
    const code = leftAsAsked || verdict?.code === 'ERR_SHUT_DOWN' ? 'ERR_SHUT_DOWN' : 'ERR_WORKER_EXITED';
    let why = hintFor(ending, this.advice) + (lastWords && ` It printed: ${lastWords.trim()}`);
    if (crash !== undefined) why = `Uncaught: ${messageOf(crash)}`;
    if (verdict) why = `It was killed: ${verdict.message}`;
    if (leftAsAsked) why = 'Start another worker.';
    const what = `Worker ${describeWorker(this.worker)} ${leftAsAsked ? 'has been shut down' : describeStatus(status)}`;
    const details = {
      pid: this.worker.pid,
      exitCode: status.code,
      signal: status.signal,
      reason: this.exitReasonOf(ending),
      cause: crash ?? verdict,
      ...(verdict?.workerStack !== undefined && { workerStack: verdict.workerStack }),
    };

    return (member) => {
      const isControl = Object.values(CONTROL).includes(member);
      const loss =
        member === CONTROL.run
          ? 'it gave no result'
          : isControl
            ? 'its source could not be loaded'
            : `${describeCall(member)} has no answer`;
      const message = `${what}, so ${loss}. ${why}`;
      return new ForklineError(code, message, isControl ? details : { ...details, method: member.name });
    };
  }

  /** Warns if the end of `grace` has cut off something that the child was still writing. */
  warnOfLoss({ status, wasKilled, departure }: Ending): void {
    const wasCutOff = wasKilled || (status.signal !== null && departure === 'asked');
    if (this.loss === 'nothing' || !(wasCutOff || this.loss === 'abandoned work')) return;
    const what =
      this.loss === 'output'
        ? 'before all its output had been read, so the rest is lost. Read the output faster, or raise'
        : 'before its writes and its "beforeExit" listeners had finished. Raise';
    warn(`Worker ${describeWorker(this.worker)} had to end ${what} "grace".`);
  }
}

export function describeStatus({ code, signal }: ExitStatus): string {
  return signal ? `was ended by ${signal}` : code === null ? 'has ended' : `exited with code ${code}`;
}

function hintFor({ status: { code, signal }, departure, ranOutOfHeap }: Ending, advice: string | undefined): string {
  if (code === 9) return 'Node exits with that code when it refuses a flag: check "execArgv" and NODE_OPTIONS.';
  if (ranOutOfHeap) return 'It aborted as Node does when its heap is full: see its standard error, and "maxHeapMb".';
  if (signal === 'SIGABRT' && departure !== 'abort')
    return 'It aborted, perhaps with a full heap: see its standard error, and "maxHeapMb".';
  return `See its standard error${advice ? `, and ${advice}` : ''}.`;
}
