import { mkdirSync, rmSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ignore } from '../errors.js';
import { guardian } from '../lifeline/guardian.js';
import { checkSocketPath } from '../transport/address.js';
import { claimSocketPath, removeStaleSocket } from '../transport/socket-file.js';
import { TempFolder } from '../transport/temp-folder.js';
import type { Settings } from './options.js';

/** The path at which a worker serves, through all its restarts. */
export interface SocketPlace {
  readonly path: string;
  readonly temporary: boolean;
  /** Readies the path for the next child. Resolves to another place if this one cannot be had any more. */
  renew(): Promise<SocketPlace>;
  /** The same for a blocked parent. A path of the user's own is then left for the child to claim. */
  renewNow(): SocketPlace;
  /** Removes what a dead child left at the path. */
  giveUp(): Promise<void>;
}

let folder: TempFolder | undefined;

type SocketSettings = Pick<Settings, 'socket' | 'socketCreationAttempts'>;

export async function placeSocket(settings: SocketSettings): Promise<SocketPlace | undefined> {
  if (typeof settings.socket === 'string') await claimSocketPath(checkSocketPath(resolve(settings.socket)));
  return placeSocketNow(settings);
}

/** For a blocked parent, which cannot ask whether a server is at a path. Its child does that. */
export function placeSocketNow({ socket, socketCreationAttempts }: SocketSettings): SocketPlace | undefined {
  if (socket === false) return undefined;
  return socket === undefined ? temporaryPlace(socketCreationAttempts) : chosenPlace(checkSocketPath(resolve(socket)));
}

function temporaryPlace(attempts: number): SocketPlace {
  if (!folder?.exists) folder = TempFolder.create(attempts, (path) => guardian.watch('folder', path));
  const home = folder;
  const path = home.take(attempts);
  const place: SocketPlace = {
    path,
    temporary: true,
    renew: async () => place.renewNow(),
    renewNow() {
      if (home.restore()) {
        rmSync(path, { force: true });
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
  const unwatch = guardian.watch('socket', path);
  // By now the path may be somebody else's.
  const clear = () => removeStaleSocket(path).then(ignore, ignore);
  const place: SocketPlace = {
    path,
    temporary: false,
    async renew() {
      place.renewNow();
      await clear();
      return place;
    },
    renewNow() {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      return place;
    },
    giveUp: () => clear().then(unwatch),
  };
  return place;
}
