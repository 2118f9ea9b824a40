import { ignore, messageOf } from '../../base/errors.js';
import { warnOnce } from '../../base/warnings.js';
import { hasKoffi } from '../ffi.js';
import { setPriority } from '../node/priority.js';
import { kill } from '../process-end.js';
import type { OwnProcess } from '../types.js';
import { kernel, OWN_PROCESS } from './kernel.js';

/** The priority classes, as Node numbers them, from idle to high. Real-time is left out: it can freeze the machine. */
const CLASSES = [19, 10, 0, -7, -14];
/** `JOBOBJECT_EXTENDED_LIMIT_INFORMATION`: its class, its size, and the place of its `LimitFlags`. */
const LIMITS = { kind: 9, bytes: 144, flagsAt: 16 };
const KILL_ON_JOB_CLOSE = 0x2000;

export const windowsOwnProcess: OwnProcess = {
  standApart,
  // The jobs of this process end the programs that it has started.
  killTree: () => void kill(process.pid, 'SIGKILL'),
  // A process's title is that of the user's terminal here.
  setTitle: (title) => title,
  async addNiceness(nice) {
    const wanted = process.getBuiltinModule('node:os').getPriority() + nice;
    // Rounding away from the present class makes sure that a small number has an effect.
    const rounded = nice > 0 ? CLASSES.findLast((each) => each >= wanted) : CLASSES.find((each) => each <= wanted);
    setPriority(rounded ?? (CLASSES.at(nice > 0 ? 0 : -1) as number));
  },
};

function standApart(): void {
  // Ctrl+C reaches every process of the console, and the parent decides what follows.
  process.on('SIGINT', ignore);
  try {
    if (hasKoffi()) joinJob();
  } catch (error) {
    warnOnce(`Programs that a worker starts through a shell may outlive it: ${messageOf(error)}`);
  }
}

/**
 * libuv's job lets the programs that a child starts break away. This one does not. Its only handle stays open until
 * this process ends, and the system then ends all that is in it.
 */
function joinJob(): void {
  const { CreateJobObjectW, SetInformationJobObject, AssignProcessToJobObject, GetLastError } = kernel('The lifeline');
  const limits = Buffer.alloc(LIMITS.bytes);
  limits.writeUInt32LE(KILL_ON_JOB_CLOSE, LIMITS.flagsAt);
  const job = CreateJobObjectW(null, null);
  if (
    job &&
    SetInformationJobObject(job, LIMITS.kind, limits, limits.length) &&
    AssignProcessToJobObject(job, OWN_PROCESS)
  )
    return;
  throw new Error(`Windows refuses a job object, with error ${GetLastError()}.`);
}
