import { shared } from '../base/shared-state.js';

/**
 * Tasks that must finish before this process exits. A child runs them at shutdown, which shuts down its own workers.
 */
export const beforeLeaving: Set<() => Promise<unknown>> = shared('beforeLeaving', () => new Set());
