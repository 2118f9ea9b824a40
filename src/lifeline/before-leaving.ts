import { shared } from '../base/shared-state.js';

/** What must end before this process does. A child that is shut down runs these, and so shuts down its own workers. */
export const beforeLeaving: Set<() => Promise<unknown>> = shared('beforeLeaving', () => new Set());
