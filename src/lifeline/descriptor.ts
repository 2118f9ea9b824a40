/** The child's end of the lifeline, after the descriptor of its calls. */
export const LIFELINE_FD = 4;

/** A child's last words on its lifeline are this, and then its exit code or the name of its signal. */
export const STATUS_MARK = '\0forkline status ';
