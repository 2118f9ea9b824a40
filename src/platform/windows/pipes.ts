// Each pipe is used one way. A write on a plain pipe waits for a read that is pending on it, which would be a deadlock.
import { LIFELINE_FD } from '../inherited.js';
import { IS_WINDOWS } from '../runtime.js';
import type { Pipes } from '../types.js';
import { orderFromThread } from './pipe-thread.js';
import { ThreadPipe } from './thread-pipe.js';

/** An orphan has this long to end by itself. It matters when only a thread of the parent has ended. */
const ORPHAN_MS = 500;

export const windowsPipes: Pipes = {
  resource: 'MessagePort',
  outputOf,
  inherit(fd) {
    const pipe = new ThreadPipe(fd, outputOf(fd));
    orderFromThread({ channels: [pipe.channel] });
    return { socket: pipe, direct: pipe.direct() };
  },
  inheritLifeline() {
    const pipe = new ThreadPipe(LIFELINE_FD);
    orderFromThread({ channels: [{ ...pipe.channel, killsAfter: ORPHAN_MS }] });
    return pipe;
  },
  inheritForMemory: () => (IS_WINDOWS ? { descriptor: process.ppid, close() {} } : undefined),
  readSync: (stream, buffer) => (stream as ThreadPipe).readSync(buffer),
};

/** A child reads the descriptors 3, 4 and 6, and answers on 8, 9 and 11. */
function outputOf(fd: number): number {
  return fd + 5;
}
