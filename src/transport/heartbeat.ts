import { ignore } from '../base/errors.js';
import { after, countDown } from '../base/time.js';
import type { Connection } from '../rpc/connection.js';

/**
 * A connection that has been silent for `interval` is pinged, and is ended if it stays silent for `timeout`. Both are
 * in milliseconds, and default to 5,000. A single number sets both.
 */
export type Heartbeat = boolean | number | { interval?: number; timeout?: number };

const DEFAULT_MS = 5000;
const IDLE = { keepAlive: false };

/** Watches a connection until it has closed. */
export function watchHeartbeat(connection: Connection, heartbeat: Heartbeat | undefined): void {
  if (!heartbeat) return;
  const both = typeof heartbeat === 'number' ? heartbeat : DEFAULT_MS;
  const { interval = both, timeout = both } = typeof heartbeat === 'object' ? heartbeat : {};
  let cancel = ignore;
  /** Runs `task` if the peer shows no sign of life meanwhile. */
  const ifSilent = (timer: typeof after, ms: number, task: () => void) => {
    const hasLived = connection.watchLife();
    cancel = timer(ms, () => (hasLived() ? listen() : task()), IDLE);
  };
  const giveUp = () => {
    const message = `Nothing came from ${connection.label} for ${interval + timeout} ms. Connect again, or raise "heartbeat" if it can be busy for that long.`;
    connection.hangUp('ERR_DISCONNECTED', message, undefined, 0);
  };
  const listen = (): void =>
    ifSilent(after, interval, () => {
      connection.ping().catch(ignore);
      ifSilent(countDown, timeout, giveUp);
    });
  listen();
  connection.whenClosed(() => cancel());
}
