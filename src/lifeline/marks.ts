/** A child writes this byte to its lifeline when it has booted, before it reads its start message. */
export const BOOT_MARK = '+';
/**
 * The last thing that a child writes to its lifeline is this mark, followed by its exit code or signal name, a
 * space, and its `Departure`.
 */
export const STATUS_MARK = '\0forkline status ';

/** How a child has come to end: because it was asked to, by `process.abort()`, or in any other way. */
export type Departure = 'asked' | 'abort' | 'other';
