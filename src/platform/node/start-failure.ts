import { ForklineError } from '../../base/errors.js';

export function cannotStart(node: string, why: string | undefined, cause?: unknown): ForklineError {
  const advice = 'Check process.execPath, the size of the environment, and the limits on processes and open files.';
  return new ForklineError('ERR_WORKER_EXITED', `Cannot start ${node}${why ? `: ${why}` : ''}. ${advice}`, { cause });
}
