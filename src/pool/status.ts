import { now } from '../base/time.js';
import { methodOf } from '../rpc/member.js';
import type { PoolWorker } from './pool-worker.js';

/** One worker, as `pool.workers()` lists it. */
export interface WorkerStatus {
  /** The number of its slot, counted from 1. A retiring worker and its successor have the same. */
  id: number;
  pid: number;
  /** A `retiring` worker takes no more calls, and ends when it is free. */
  state: 'starting' | 'idle' | 'busy' | 'leased' | 'retiring';
  /** The calls that it has not answered, longest first. A batch of `map` counts as one. */
  calls: { method: string; runningMs: number }[];
}

export function statusOf(workers: Iterable<PoolWorker>): WorkerStatus[] {
  const time = now();
  const isAlive = ({ state, child }: PoolWorker) => !child.reason && (state !== 'gone' || child.state === 'stopping');
  return [...workers]
    .filter(isAlive)
    .map(({ slot, state, child, streaming }): WorkerStatus => {
      const calls = [...child.connection.requests, ...streaming]
        .flatMap(({ member, manner, since }) =>
          since === undefined
            ? []
            : { method: methodOf(member, manner?.operation), runningMs: Math.round(time - since) },
        )
        .sort((a, b) => b.runningMs - a.runningMs);
      const ofReady = calls.length > 0 ? 'busy' : 'idle';
      return {
        id: slot.id,
        pid: child.pid,
        state: state === 'ready' ? ofReady : state === 'gone' ? 'retiring' : state,
        calls,
      };
    })
    .sort((a, b) => a.id - b.id);
}
