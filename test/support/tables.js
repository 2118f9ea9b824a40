import { isDeepStrictEqual } from 'node:util';
import { collect } from './gc.js';
import { until } from './wait.js';

const EMPTY = { exports: 0, imports: 0, streams: 0, signals: 0, pending: 0, running: 0 };

/** The connection behind a worker's or a client's `object`, or behind a reference. */
export function connectionOf(proxy) {
  const { target } = globalThis[Symbol.for('forkline.shared.1')].get('registry').proxies.get(proxy);
  return (target.route ?? target).connection;
}

/** The sizes of the tables at both ends. */
export async function tablesOf(proxy) {
  const connection = connectionOf(proxy);
  const theirs = await connection.ping();
  return { ours: connection.counts(), theirs };
}

/** Waits until neither end holds a reference, a stream, a signal or a call. `collectPeer` runs the peer's collector. */
export async function assertNothingLeft(proxy, collectPeer = () => {}) {
  let tables;
  await until(
    async () => {
      tables = await tablesOf(proxy);
      if (isDeepStrictEqual(tables, { ours: EMPTY, theirs: EMPTY })) return true;
      await Promise.all([collect(), collectPeer()]);
      return false;
    },
    () => `empty tables: ${JSON.stringify(tables)}`,
    5000,
  );
}
