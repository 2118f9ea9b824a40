// No folder guards the name of a pipe, and other machines can reach one. So a secret guards it, in both directions.
import { ignore } from '../../base/errors.js';
import type { LocalAddresses, SocketFolder } from '../types.js';
import { notOnWindows } from './unsupported.js';

const PIPES = '\\\\.\\pipe\\';

/** Names are random, and a pipe goes with its server, so there is nothing to keep or to remove. */
const allPipes: SocketFolder = {
  path: PIPES,
  exists: true,
  restore: () => true,
  admit: refuseMode,
  take: () => `${PIPES}forkline-${random(12)}`,
  giveBack: ignore,
};

export const windowsAddresses: LocalAddresses = {
  scheme: 'pipe',
  pathOf: (name) => PIPES + name,
  nameOf: (path) => path.slice(PIPES.length),
  check() {
    throw notOnWindows(
      'A path for the option "socket"',
      'Leave it out, or give serve() a pipe:// address and a secret',
    );
  },
  newSecret: () => random(32),
  createFolder: () => allPipes,
  // libuv creates a pipe as its first instance, so listening fails with EADDRINUSE if another process has the name.
  claim: async () => {},
  bindWithMode: async () => refuseMode(),
  remove: ignore,
  removeStale: async () => {},
  unusable: '\\\\.\\no-such-device\\socket',
};

function refuseMode(): never {
  throw notOnWindows('The option "mode"', 'Give the secret to those who may connect');
}

function random(bytes: number): string {
  return process.getBuiltinModule('node:crypto').randomBytes(bytes).toString('hex');
}
