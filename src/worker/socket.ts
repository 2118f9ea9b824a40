import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ignore } from '../base/errors.js';
import { localAddresses, processes } from '../platform/index.js';
import type { SocketFolder } from '../platform/types.js';
import type { Settings } from './options.js';
import { type Steps, wait } from './steps.js';

/** The path at which a worker serves, through all its restarts. */
export interface SocketPlace {
  readonly path: string;
  /** Set where no folder guards the path. */
  readonly secret: string | undefined;
  readonly temporary: boolean;
  /** Readies the path for the next child. Returns another place if this one's folder cannot be restored. */
  renew(): SocketPlace;
  /** Removes what a dead child left at the path. */
  giveUp(): Promise<void>;
}

let folder: SocketFolder | undefined;

type SocketSettings = Pick<Settings, 'socket' | 'socketCreationAttempts'>;

/**
 * Picks the socket's path. A blocked parent cannot check whether a server already listens at a path that the user
 * chose, so the child checks that.
 */
export function* placeSocket({ socket, socketCreationAttempts }: SocketSettings): Steps<SocketPlace | undefined> {
  if (socket === false) return undefined;
  if (socket === undefined) return temporaryPlace(socketCreationAttempts);
  const path = localAddresses.check(resolve(socket));
  yield* wait({ async: () => localAddresses.claim(path), sync: ignore });
  return chosenPlace(path);
}

/** The place for a worker's next child. If the parent is blocked, the child clears a path that the user chose. */
export function* renewSocket(last: SocketPlace | undefined): Steps<SocketPlace | undefined> {
  const place = last?.renew();
  if (place && !place.temporary) yield* wait({ async: () => clear(place.path), sync: ignore });
  return place;
}

function temporaryPlace(attempts: number): SocketPlace {
  if (!folder?.exists)
    folder = localAddresses.createFolder(attempts, (path) => processes.removeAfterEnd('folder', path));
  const home = folder;
  const path = home.take(attempts);
  const place: SocketPlace = {
    path,
    secret: localAddresses.newSecret(),
    temporary: true,
    renew() {
      if (home.restore()) {
        localAddresses.remove(path);
        return place;
      }
      const other = temporaryPlace(attempts);
      home.giveBack(path);
      return other;
    },
    giveUp: async () => home.giveBack(path),
  };
  return place;
}

function chosenPlace(path: string): SocketPlace {
  const unwatch = processes.removeAfterEnd('socket', path);
  const place: SocketPlace = {
    path,
    secret: undefined,
    temporary: false,
    renew() {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      return place;
    },
    giveUp: () => clear(path).then(unwatch),
  };
  return place;
}

/** Only a stale socket is removed, since by now the path may be another server's. */
function clear(path: string): Promise<void> {
  return localAddresses.removeStale(path).then(ignore, ignore);
}
