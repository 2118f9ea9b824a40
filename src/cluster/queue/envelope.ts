import { ForklineError } from '../../base/errors.js';
import { checkValue } from '../../base/options.js';
import { nameRule } from '../options.js';

/** No wildcard, and none of the engine's own subjects. */
const INBOX = /^(?!\$)[^\s*>]{1,300}$/;

/** A job's metadata, stored before its arguments. Stored jobs outlive a release, so fields may only be added. */
export interface Envelope {
  /** Where its outcome goes. */
  replyTo: string;
  method: string[];
  /** `attempts`: how often this copy of the job may be delivered. `spent`: how often earlier copies were started. */
  attempts: number;
  spent?: number;
  /** Only a submitted job has these. `tries` is how many of its `retries` it has had. */
  id?: string;
  retries?: number;
  backoff?: number;
  tries?: number;
  /** Set by `retry()` to the last sequence of the outcomes stream. A failure up to that sequence is from before it. */
  retried?: number;
  /** While it is delayed: when it may run, in milliseconds since 1970. */
  due?: number;
  /** Once it has failed: the length of its arguments, after which its outcome follows. */
  argsBytes?: number;
}

export interface StoredJob {
  envelope: Envelope;
  args: Uint8Array;
}

/** Also repoints `job.args` into the returned buffer, so that a backlog of jobs is not held in memory twice. */
export function packJob(job: StoredJob): Buffer {
  const head = Buffer.from(`${JSON.stringify(job.envelope)}\n`);
  const bytes = Buffer.concat([head, job.args]);
  job.args = bytes.subarray(head.length);
  return bytes;
}

/** Undefined for a message that is no job. */
export function unpackJob(data: Uint8Array): StoredJob | undefined {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const end = bytes.indexOf(0x0a);
  try {
    const envelope: Envelope = JSON.parse(bytes.toString('utf8', 0, end));
    const { replyTo, method, attempts, id = '' } = envelope;
    const valid =
      typeof replyTo === 'string' &&
      INBOX.test(replyTo) &&
      method.every((key) => typeof key === 'string') &&
      attempts >= 1 &&
      typeof id === 'string';
    return valid ? { envelope, args: bytes.subarray(end + 1) } : undefined;
  } catch {
    return undefined;
  }
}

/** The envelope for a new try, which has all its attempts again. */
export function afresh({ attempts, spent = 0, due: _, argsBytes: __, ...rest }: Envelope, tries: number): Envelope {
  return { ...rest, attempts: attempts + spent, tries };
}

export function checkMethod(name: unknown): void {
  checkValue('The name of a method on a queue', name, nameRule);
}

export function notAMethod(name: string): ForklineError {
  return new ForklineError('ERR_DENIED', `A queue can call the object's own methods, and cannot reach "${name}".`);
}
