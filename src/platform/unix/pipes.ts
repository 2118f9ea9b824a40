import { closeSync, readSync, writeSync, writevSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { LIFELINE_FD, MEMORY_FD } from '../inherited.js';
import { descriptorOf, reopenWith, setBlocking, unsentBytesOf } from '../node/socket-handle.js';
import type { Direct, Pipe, Pipes } from '../types.js';

/** All direct sockets of the thread share this buffer, since each read is consumed before the next begins. */
let sharedBuffer: Buffer | undefined;

export const unixPipes: Pipes = {
  resource: 'PipeWrap',
  outputOf: (fd) => fd,
  inherit: (fd) => openDirect(fd, (onread) => new Socket({ fd, onread } as SocketConstructorOpts)) as Pipe,
  inheritLifeline: () => new Socket({ fd: LIFELINE_FD }),
  inheritForMemory: () => ({ descriptor: MEMORY_FD, close: () => closeSync(MEMORY_FD) }),
  readSync: readPastStream,
};

/**
 * In a parent: takes over a child's pipe, from which nothing has been read yet.
 * `child_process` has no `onread` option, so the pipe moves to a new socket. If that fails, it stays a slower stream.
 */
export function takeOver(socket: Socket): Pipe {
  return (
    openDirect(descriptorOf(socket) ?? -1, (onread) => reopenWith(socket, onread)) ?? { socket, direct: undefined }
  );
}

/**
 * Reads go into one buffer, and small writes bypass the stream. `onread` could get a new buffer for each read, but if
 * anything throws in the tick of a read, Node goes on filling the old buffer while it reports the new one.
 */
function openDirect(fd: number, open: (onread: object) => Socket | undefined): Pipe | undefined {
  sharedBuffer ??= Buffer.allocUnsafeSlow(256 * 1024);
  let read: Parameters<Direct['onRead']>[0] | undefined;
  const onread = { buffer: sharedBuffer, callback: (count: number, buffer: Buffer) => read?.(buffer, count) };
  const socket = open(onread);
  if (!socket) return undefined;
  // The descriptor of a closed socket may have been reused for another file, so check `destroyed` first.
  const attempt = (write: () => number): number => {
    try {
      return socket.destroyed ? 0 : write();
    } catch {
      // The socket is full or broken. The stream then waits for room, or reports the error.
      return 0;
    }
  };
  const direct: Direct = {
    onRead: (next) => (read = next),
    write: (bytes, start, end) => attempt(() => writeSync(fd, bytes, start, end - start)),
    writeAll: (chunks) => attempt(() => writevSync(fd, chunks)),
    read: (buffer) => readPastStream(socket, buffer),
    setBlocking: (blocking) => setBlocking(socket, blocking),
    unsent: () => unsentBytesOf(socket) ?? 0,
    drainSync() {},
  };
  return { socket, direct };
}

function readPastStream(socket: object, buffer: Buffer): number {
  const fd = descriptorOf(socket);
  if (fd === undefined) return 0;
  try {
    return readSync(fd, buffer, 0, buffer.length, null);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === 'EAGAIN' || code === 'EINTR' ? -1 : 0;
  }
}
