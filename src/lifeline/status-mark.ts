/** A child's last words on its lifeline are this, and then its exit code or the name of its signal. */
export const STATUS_MARK = '\0forkline status ';
