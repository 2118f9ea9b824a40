// What passes between a machine and a caller that waits, beside the outcome. Callers of the first release ignore it.
import { PREFIX } from '../engine.js';

/** The last token of the subject, under a caller's inbox, on which a machine says where that caller's jobs are. */
export const HELD = 'held';
/** Before a job's `replyTo`: where a machine says that it may not publish there. */
export const DENIED: string = `${PREFIX}.denied.`;

/** The last token of a job's `replyTo`, and its place in the stream. */
export type Held = [call: string, sequence: number][];
