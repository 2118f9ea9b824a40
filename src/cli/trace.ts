import { inspect } from 'node:util';
import { turn } from '../base/time.js';
import { trace } from '../space/space.js';
import type { Space } from '../space/types.js';
import { oneLine, print } from './output.js';

/** Bounds the wait for the last changes, because other clients may keep changing the space. */
const CATCH_UP_MS = 2000;

/** Prints the changes of a space while `task` runs, and then those that were still on their way. */
export async function traced(space: Space, task: () => Promise<void>): Promise<void> {
  let printed = 0;
  let writing: Promise<void> | undefined;
  const follow = async () => {
    for await (const { tick, event, client = '', tuple } of trace(space)) {
      const shown = inspect(tuple, { depth: null, breakLength: Infinity, compact: true });
      writing = print(`${tick} ${event} ${oneLine(client)} ${oneLine(shown)}`);
      await writing;
      printed++;
    }
  };
  // Changes and replies share one connection, so after two round trips with no change, no change is still in transit.
  const catchUp = async () => {
    const deadline = performance.now() + CATCH_UP_MS;
    for (let quiet = 0; quiet < 2 && performance.now() < deadline; ) {
      const before = printed;
      await space.tryRead([]);
      await writing;
      await turn();
      quiet = printed === before ? quiet + 1 : 0;
    }
  };
  const following = follow();
  // The input may have closed the space itself.
  const working = task().finally(() => catchUp().catch(unlessClosed));
  await Promise.race([working, following.catch(unlessClosed).then(() => working)]);
}

function unlessClosed(error: NodeJS.ErrnoException): void {
  if (error.code !== 'ERR_SHUT_DOWN') throw error;
}
