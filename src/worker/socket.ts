import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignore } from '../errors.js';
import { checkSocketPath } from '../transport/address.js';
import { claimSocketPath, removeStaleSocket } from '../transport/socket-file.js';
import { TempFolder } from '../transport/temp-folder.js';
import { guardian } from './guardian.js';
import type { Settings } from './options.js';

/** The path at which a worker serves, through all its restarts. */
export interface SocketPlace {
  readonly path: string;
  readonly temporary: boolean;
  /** Removes what a dead child left at the path. */
  clear(): Promise<void>;
  /** Clears it for the last time. */
  giveUp(): Promise<void>;
}

let folder: TempFolder | undefined;

export async function placeSocket({ socket, socketCreationAttempts }: Settings): Promise<SocketPlace | undefined> {
  if (socket === false) return undefined;
  return socket === undefined ? temporaryPlace(socketCreationAttempts) : chosenPlace(checkSocketPath(resolve(socket)));
}

function temporaryPlace(attempts: number): SocketPlace {
  if (!folder?.exists) folder = TempFolder.create(attempts, (path) => guardian.watch('folder', path));
  const home = folder;
  const path = home.take(attempts);
  return {
    path,
    temporary: true,
    clear: async () => rmSync(path, { force: true }),
    giveUp: async () => home.giveBack(path),
  };
}

async function chosenPlace(path: string): Promise<SocketPlace> {
  await claimSocketPath(path);
  const unwatch = guardian.watch('socket', path);
  // By now the path may be somebody else's.
  const clear = () => removeStaleSocket(path).then(ignore, ignore);
  return { path, temporary: false, clear, giveUp: () => clear().then(unwatch) };
}
