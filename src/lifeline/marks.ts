/** A child writes this byte to its lifeline when it has booted, before it reads its start message. */
export const BOOT_MARK = '+';
/** The last thing that a child writes to its lifeline is this mark, followed by its exit code or signal name. */
export const STATUS_MARK = '\0forkline status ';
