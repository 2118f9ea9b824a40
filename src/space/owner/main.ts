// The module that a space's worker serves.
import { ForklineError } from '../../base/errors.js';
import { type ServeOptions, serve } from '../../transport/serve.js';
import { type OwnerApi, WIRE_VERSION } from '../messages.js';
import { openLmdbStore } from '../store/lmdb.js';
import { memoryStore } from '../store/store.js';
import { Blackboard } from './blackboard.js';
import { Session } from './session.js';
import { Subspaces } from './subspaces.js';

export async function openOwner(
  dir: string | undefined,
  listen: ServeOptions | undefined,
): Promise<OwnerApi & AsyncDisposable> {
  const store = dir === undefined ? memoryStore : await openLmdbStore(dir);
  const board = new Blackboard(store);
  const subspaces = new Subspaces(board);
  let uri: string | undefined;

  const openSession: OwnerApi['openSession'] = (version, client, presence) => {
    if (version !== WIRE_VERSION) {
      throw new ForklineError('ERR_PROTOCOL', "This client is newer than the space's owner. Upgrade forkline there.");
    }
    const session = new Session(board, subspaces, String(client));
    presence.addEventListener('abort', () => void session.close());
    return { session, pid: process.pid, uri, durable: dir !== undefined };
  };
  // No `maxCalls`: a refused batch could hold the receipt for a tuple, and no call outlasts the next commit anyway.
  const server = listen && (await serve({ openSession }, { ...listen, maxCalls: Infinity }));
  uri = server?.uri;

  return {
    openSession,
    async [Symbol.asyncDispose]() {
      await server?.close({ grace: 1000 });
      await board.settled();
    },
  };
}
