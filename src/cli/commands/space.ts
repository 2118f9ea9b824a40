import { ignore } from '../../base/errors.js';
import { match } from '../../space/match.js';
import { connectSpace, createSpace, ownerOf } from '../../space/space.js';
import type { Space } from '../../space/types.js';
import { CLIENT_NOTES, reword } from '../client.js';
import { type Command, type Flags, UsageError } from '../command.js';
import { addressOf, secretFor } from '../credentials.js';
import { listenFlags, listenOptions } from '../listen.js';
import { print } from '../output.js';
import { markAsServer } from '../servers.js';
import { PIPE_NOTE, shell } from '../shell.js';
import { watchSignals } from '../signals.js';
import { traced } from '../trace.js';

export const command: Command = {
  operands: [],
  optional: 'uri',
  flags: {
    dir: { value: 'folder', help: 'Keep a new space in this folder. It needs the package lmdb. Default: in memory' },
    trace: { help: 'Print each change: its tick, event, client and tuple' },
    ...listenFlags,
  },
  notes: [
    'Without <uri> it starts a new space, which ends with the shell.',
    'With --listen and no input at all, as under systemd, it serves until SIGTERM or SIGINT.',
    'The space is "space", as in: await space.take(["job", Number]). match is there too.',
    PIPE_NOTE,
    ...CLIENT_NOTES,
  ],
  async run([uri], flags) {
    const space = await open(uri, flags).catch((error) => Promise.reject(reword(error)));
    const converse = async () => {
      const hadInput = await shell({ space, match }, `"space" is ${space.uri}. Await its methods.`);
      if (!hadInput && flags.has('listen')) await serveUntilStopped(space);
    };
    // SIGINT is left to the shell, where it interrupts a line.
    const stopped = uri === undefined && new Promise((resolve) => process.on('SIGTERM', resolve));
    const serve = () => (stopped ? Promise.race([converse(), stopped]).then(ignore) : converse());
    try {
      if (stopped) await markAsServer(space.uri);
      await (flags.has('trace') ? traced(space, serve) : serve());
    } finally {
      await space.close();
    }
  },
};

async function serveUntilStopped(space: Space): Promise<void> {
  const { stop } = watchSignals();
  await print(space.uri).catch(ignore);
  const lost = ownerOf(space).then(({ code, signal }) => {
    // A process manager signals the owner too, and this process may see the owner exit before its own signal arrives.
    if (signal !== 'SIGTERM' && signal !== 'SIGINT')
      throw new Error(`The space's owner has ended, with ${signal ?? `code ${code}`}.`);
  });
  await Promise.race([stop, lost]);
}

async function open(uri: string | undefined, flags: Flags): Promise<Space> {
  if (uri === undefined) {
    const listen = listenOptions(flags);
    // The worker's own socket has no secret and no mode, so those need a listener.
    return createSpace({
      dir: flags.get('dir'),
      listen: listen.uri || listen.secret || flags.has('mode') ? listen : undefined,
    });
  }
  const misplaced = ['dir', 'listen', 'mode', 'tls-key', 'tls-cert'].find((flag) => flags.has(flag));
  if (misplaced) throw new UsageError(`--${misplaced} is for a new space. Leave out either it or the address.`);
  return connectSpace(uri, { secret: secretFor(addressOf(uri), flags) });
}
