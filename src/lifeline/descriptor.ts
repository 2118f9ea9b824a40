/** The child's end of the lifeline, after the descriptor of its calls. */
export const LIFELINE_FD = 4;
