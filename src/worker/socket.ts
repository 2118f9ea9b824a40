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
  /** Removes what a dead child left at the path. */
  giveUp(): Promise<void>;
}

let folder: TempFolder | undefined;

export async function placeSocket({
  socket,
  socketCreationAttempts,
}: Pick<Settings, 'socket' | 'socketCreationAttempts'>): Promise<SocketPlace | undefined> {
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
    async renew() {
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

async function chosenPlace(path: string): Promise<SocketPlace> {
  await claimSocketPath(path);
  const unwatch = guardian.watch('socket', path);
  // By now the path may be somebody else's.
  const clear = () => removeStaleSocket(path).then(ignore, ignore);
  const place: SocketPlace = {
    path,
    temporary: false,
    async renew() {
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      await clear();
      return place;
    },
    giveUp: () => clear().then(unwatch),
  };
  return place;
}
