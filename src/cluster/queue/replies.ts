// Messages from a machine to a waiting caller, other than the outcome. The build of 0.1.0 that had no `submit` ignores
// them.
import { PREFIX } from '../engine.js';

/** The last token of the subject, under a caller's inbox, on which a machine says where that caller's jobs are. */
export const HELD = 'held';
/** A prefix for a job's `replyTo`. On the resulting subject, a machine reports that it may not publish to `replyTo`. */
export const DENIED: string = `${PREFIX}.denied.`;

/** The last token of a job's `replyTo`, and its place in the stream. */
export type Held = [call: string, sequence: number][];
