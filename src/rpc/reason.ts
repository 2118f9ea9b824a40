import { type ErrorCode, ForklineError } from '../base/errors.js';
import type { Member } from './member.js';

/** Makes a fresh error for each call that a closed connection fails. */
export type Reason = (member: Member) => ForklineError;

export function because(code: ErrorCode, message: string, cause?: unknown): Reason {
  return (member) => new ForklineError(code, message, { method: member.name, cause });
}

export function releasedError(method?: string): ForklineError {
  const message = 'This reference has been released. Ask the object for a new one.';
  return new ForklineError('ERR_RELEASED', message, method === undefined ? {} : { method });
}
