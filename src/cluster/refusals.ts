// Sorts the engine's answers into "try again" and "refused". The numbers are those of nats-server's errors.json, up to
// 2.15.
import { ForklineError, messageOf } from '../base/errors.js';

export const Api = {
  AccountIsFull: 10002,
  NoPeers: 10005,
  ConsumerNotFound: 10014,
  InsufficientResources: 10023,
  NoMessage: 10037,
  SequenceNotFound: 10043,
  InsufficientStorage: 10047,
  DeleteFailed: 10057,
  StreamExists: 10058,
  StreamNotFound: 10059,
  NotClustered: 10074,
  StoreFailed: 10077,
  MaxBytesRequired: 10113,
  TooManyPendingAcks: 10121,
  StreamTooLarge: 10122,
  IdInProcess: 10158,
} as const;

/** Transient errors: an election, a restart, a write that is still under way, or load that the engine sheds. */
const PASSING = new Set([
  10004, 10005, 10007, 10008, 10009, 10014, 10035, 10041, 10048, 10059, 10063, 10075, 10076, 10118, 10119, 10158, 10163,
  10167, 10180,
]);
/** These errors are permanent, although they have the status 503. */
const LASTING = new Set([10010, 10036, 10039]);
/** Several error codes only wrap another error, which can be recognised only by its text. */
const PASSING_TEXT = /closed|not (the )?leader|stopped|shutting down|temporarily|timeout|offline|in process/i;
const FULL_TEXT = /insufficient (storage|memory)|no space left|quota exceeded|maximum (bytes|messages) exceeded/i;
const LIMITS = 'Check the engine\'s limits, and that "replicas" is not above its number of nodes.';

export function isApiError(error: unknown, ...codes: number[]): boolean {
  return error instanceof Error && 'apiError' in error && codes.includes(Reflect.get(error, 'code'));
}

/** Whether a compare-and-set failed because another write came first. */
export function isWrongSequence(error: unknown): boolean {
  return isApiError(error, 10071, 10164);
}

export function isFull(error: unknown): boolean {
  if (isApiError(error, Api.AccountIsFull, Api.InsufficientResources, Api.InsufficientStorage)) return true;
  return error instanceof Error && 'apiError' in error && FULL_TEXT.test(error.message);
}

/** Whether a ForklineError was caused by the stream reaching its own `max_bytes`. */
export function isOverBound(error: unknown): boolean {
  return /maximum (bytes|messages) exceeded|message too? large/.test(messageOf(Object(error).cause));
}

/** Whether a ForklineError was caused by a subject that already has the one message it may hold. */
export function isTaken(error: unknown): boolean {
  return /per subject exceeded/.test(messageOf(Object(error).cause));
}

/** The error for a permanent refusal, or undefined if a retry may succeed. `what` completes "Cannot ...". */
export function refusalOf(cause: unknown, what: string): ForklineError | undefined {
  const says = `Cannot ${what}: NATS says "${messageOf(cause)}".`;
  if (!(cause instanceof Error) || !('apiError' in cause)) {
    // A timeout or "no responders" is what an election looks like, so both are retried.
    if (!/permissions? violation|authorization/i.test(messageOf(cause))) return undefined;
    return new ForklineError('ERR_DENIED', `${says} Give this NATS user the subjects that its role needs.`, { cause });
  }
  if (isFull(cause)) {
    const advice =
      'Its storage is full. Raise its limit, cancel jobs and failures, or lower "keep". "maxBytes" bounds the jobs that wait.';
    return new ForklineError('ERR_STORAGE', `${says} ${advice}`, { cause });
  }
  const [code, status] = [Reflect.get(cause, 'code'), Reflect.get(cause, 'status')];
  if (PASSING.has(code) || status === 429 || (status >= 500 && PASSING_TEXT.test(cause.message))) return undefined;
  if (code === Api.StoreFailed)
    return new ForklineError('ERR_STORAGE', `${says} Check its disk and its log.`, { cause });
  if (status === 503 && !LASTING.has(code)) return undefined;
  return new ForklineError('ERR_UNSUPPORTED', `${says} ${LIMITS}`, { cause });
}
