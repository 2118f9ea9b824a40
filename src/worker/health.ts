import type { Cancel } from '../base/cancel.js';
import { ForklineError, ignore, messageOf } from '../base/errors.js';
import { bare } from '../base/options.js';
import { after } from '../base/time.js';
import { Call } from '../rpc/calls/call.js';
import type { Connection } from '../rpc/connection.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { EMPTY } from '../wire/parcel.js';

export interface HealthCheckOptions {
  /** Milliseconds from one answer to the next check. Default: 5,000. */
  interval?: number;
  /** Milliseconds that a check may take. It must be longer than the longest synchronous call. Default: 5,000. */
  timeout?: number;
  /** A method to call. The child is killed if it throws or returns `false`. Default: the check is only a ping. */
  method?: string;
}

/**
 * The timeout is counted in this many timer steps. A parent that is blocked or suspended uses up only one step, however
 * long that lasts, and so does not kill a healthy child.
 */
const STEPS = 4;

/** Checks a child until cancelled, and calls `condemn` if it is not healthy. */
export function watchHealth(
  connection: Connection,
  options: HealthCheckOptions | true,
  condemn: (verdict: ForklineError) => void,
): Cancel {
  const { interval = 5000, timeout = 5000, method } = bare(options === true ? {} : options);
  let cancelTimer: Cancel = ignore;
  let watching = true;
  const heard = () => connection.reads;
  /** Whether the child has answered the ping, which is queued behind the calls that were sent before it. */
  let reached = false;

  const schedule = (ms: number, task: () => void) => {
    cancelTimer();
    if (watching) cancelTimer = (connection.traits?.debugger?.after ?? after)(ms, task, { keepAlive: false });
  };
  const fail = (why: string, cause?: unknown) => {
    if (watching) condemn(new ForklineError('ERR_WORKER_EXITED', `its health check ${why}.`, { cause }));
  };
  const countDown = (steps: number): void => {
    const before = heard();
    // A child that is still answering earlier calls is busy, and not stuck.
    if (steps > 0) schedule(timeout / STEPS, () => countDown(!reached && heard() > before ? STEPS : steps - 1));
    else fail(`had no answer in ${timeout} ms. Raise "healthCheck.timeout" if the object blocks for longer`);
  };
  const probe = async () => {
    reached = false;
    await connection.ping();
    reached = true;
    if (method === undefined || !watching) return true;
    countDown(STEPS);
    const answer = new Call(Type.Call, Member.self.descend(method.split('.')), EMPTY).start(connection.peer);
    connection.flush();
    return answer;
  };
  const check = () => {
    countDown(STEPS);
    probe().then(
      (answer) => (answer === false ? fail(`${method}() returned false`) : schedule(interval, check)),
      (error) => fail(`${method}() threw "${messageOf(error)}"`, error),
    );
    connection.flush();
  };

  schedule(interval, check);
  return () => {
    watching = false;
    cancelTimer();
  };
}
