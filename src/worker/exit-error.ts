import { ForklineError, messageOf } from '../base/errors.js';
import type { ExitStatus } from '../platform/types.js';
import { describeCall } from '../rpc/member.js';
import type { Reason } from '../rpc/reason.js';
import { CONTROL } from './control-calls.js';
import type { Ending } from './node-process.js';

interface Death extends Ending {
  pid: number;
  /** Why the parent killed it, if it did. */
  verdict: ForklineError | undefined;
  wasStopping: boolean;
  lastWords: string;
  /** What the user can do about the death. It differs between a worker and a pool. */
  advice: string | undefined;
}

/** What the calls on a child are told once it has ended. */
export function reasonFor({ pid, status, cause: crash, wasStopping, lastWords, ...death }: Death): Reason {
  const verdict = status.signal === 'SIGKILL' ? death.verdict : undefined;
  const leftAsAsked = wasStopping && status.code === 0;
  const code = leftAsAsked || verdict?.code === 'ERR_SHUT_DOWN' ? 'ERR_SHUT_DOWN' : 'ERR_WORKER_EXITED';
  let why = hintFor(status, death.advice) + (lastWords && ` It printed: ${lastWords.trim()}`);
  if (crash !== undefined) why = `Uncaught: ${messageOf(crash)}`;
  if (verdict) why = `It was killed: ${verdict.message}`;
  if (leftAsAsked) why = 'Start another worker.';

  return (member) => {
    const isControl = Object.values(CONTROL).includes(member);
    const loss =
      member === CONTROL.run
        ? 'it gave no result'
        : isControl
          ? 'its source could not be loaded'
          : `${describeCall(member)} has no answer`;
    const message = `Worker ${pid} ${leftAsAsked ? 'has been shut down' : describeStatus(status)}, so ${loss}. ${why}`;
    const details = { pid, exitCode: status.code, signal: status.signal, cause: crash ?? verdict };
    return new ForklineError(code, message, isControl ? details : { ...details, method: member.name });
  };
}

export function describeStatus({ code, signal }: ExitStatus): string {
  return signal ? `was ended by ${signal}` : code === null ? 'has ended' : `exited with code ${code}`;
}

function hintFor({ code, signal }: ExitStatus, advice: string | undefined): string {
  if (code === 9) return 'Node exits with that code when it refuses a flag: check "execArgv" and NODE_OPTIONS.';
  if (signal === 'SIGABRT') return 'It aborted, perhaps with a full heap: see its standard error, and "maxHeapMb".';
  return `See its standard error${advice ? `, and ${advice}` : ''}.`;
}
