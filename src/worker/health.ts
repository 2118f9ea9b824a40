import { ForklineError, ignore, messageOf } from '../errors.js';
import { Call } from '../rpc/call.js';
import type { Connection } from '../rpc/connection.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import { after, type Cancel } from '../time.js';
import { wrapArguments } from '../wire/parcel.js';

export interface HealthCheckOptions {
  /** Milliseconds from one answer to the next check. Default: 5,000. */
  interval?: number;
  /** Milliseconds that a check may take. It must be longer than the longest synchronous call. Default: 5,000. */
  timeout?: number;
  /** A method to call. The child is killed if it throws or returns `false`. Default: only ask for an answer. */
  method?: string;
}

/** The timeout passes in this many steps. A parent that is blocked or suspended uses up one, however long it is away. */
const STEPS = 4;

/** Checks a child until cancelled, and calls `condemn` if it is not healthy. */
export function watchHealth(
  connection: Connection,
  options: HealthCheckOptions | true,
  condemn: (verdict: ForklineError) => void,
): Cancel {
  const { interval = 5000, timeout = 5000, method } = options === true ? {} : options;
  let cancelTimer: Cancel = ignore;
  let watching = true;

  const schedule = (ms: number, task: () => void) => {
    cancelTimer();
    if (watching) cancelTimer = after(ms, task, { keepAlive: false });
  };
  const fail = (why: string, cause?: unknown) => {
    if (watching) condemn(new ForklineError('ERR_WORKER_EXITED', `its health check ${why}.`, { cause }));
  };
  const countDown = (steps: number): void => {
    if (steps > 0) schedule(timeout / STEPS, () => countDown(steps - 1));
    else fail(`had no answer in ${timeout} ms. Raise "healthCheck.timeout" if the object blocks for longer`);
  };
  const check = () => {
    countDown(STEPS);
    probe(connection, method).then(
      (answer) => (answer === false ? fail(`${method}() returned false`) : schedule(interval, check)),
      (error) => fail(`${method}() threw "${messageOf(error)}"`, error),
    );
    connection.channel.writer.flush();
  };

  schedule(interval, check);
  return () => {
    watching = false;
    cancelTimer();
  };
}

function probe(connection: Connection, method: string | undefined): Promise<unknown> {
  if (method === undefined) return connection.ping();
  return new Call(Type.Call, Member.self.descend(method.split('.')), wrapArguments([])).start(connection.peer);
}
