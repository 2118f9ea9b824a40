import { ForklineError } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import type { Change } from '../messages.js';
import type { Blackboard } from './blackboard.js';
import { Feed } from './feed.js';
import type { Query } from './query.js';

/** How far a watcher may fall behind. */
const MAX_CHANGES = 50_000;
const MAX_BYTES = 256 * 1024 * 1024;

/**
 * The changes that match a query, from now on. A reader that falls too far behind gets the queued changes, and then an
 * error.
 */
export function watchChanges(
  board: Blackboard,
  query: Query,
  { existing, trace }: { existing: boolean; trace: boolean },
  onEnd: () => void,
): Feed<Change> {
  const present = existing
    ? board.tuples.all(query).map(({ tuple, tick }): Change => ({ event: 'write', tuple, tick }))
    : [];
  present.reverse();
  const queue = new Queue<[Change, number]>();
  let queuedBytes = 0;
  let overrun = false;

  const stop = board.observers.add(query, (change, bytes) => {
    overrun = queue.size >= MAX_CHANGES || queuedBytes > MAX_BYTES;
    if (overrun) return stop();
    const { client: _, ...plain } = change;
    queue.push([trace ? change : plain, bytes]);
    queuedBytes += bytes;
    feed.wake();
  });
  const take = () => {
    if (present.length > 0) return present.pop();
    const [change, bytes = 0] = queue.shift() ?? [];
    queuedBytes -= bytes;
    if (change || !overrun) return change;
    const message = 'This watcher fell too far behind, and has missed changes. Watch again with "existing: true".';
    throw new ForklineError('ERR_LIMIT', message);
  };
  const end = () => {
    stop();
    onEnd();
  };
  const feed = new Feed(take, () => board.settled(), end);
  return feed;
}
