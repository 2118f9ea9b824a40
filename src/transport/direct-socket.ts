import { readSync, writeSync, writevSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Direct } from '../rpc/backlog.js';

/** Serves every direct socket of the thread, since each read is used up before the next begins. */
let sharedBuffer: Buffer | undefined;
let scratch: Buffer | undefined;

export interface Pipe {
  socket: Socket;
  direct: Direct | undefined;
}

/** A socket on a descriptor that this process inherited. */
export function inheritPipe(fd: number): Pipe {
  return openDirect({ fd }, fd);
}

/**
 * A child's pipe, which has not been read yet. `child_process` has no `onread` option, so the pipe's handle moves to a
 * socket that has one. Where Node's handles look different, the pipe stays an ordinary stream, and is only slower.
 */
export function takeOverPipe(original: Socket): Pipe {
  const handle = Reflect.get(original, '_handle');
  if (typeof handle?.useUserBuffer !== 'function' || !(handle.fd >= 0)) return { socket: original, direct: undefined };
  Reflect.set(original, '_handle', null);
  original.destroy();
  return openDirect({ handle, manualStart: true }, handle.fd);
}

/**
 * Reads land in one buffer, and small writes skip the stream. `onread` could be given a new buffer for each read, but
 * if anything throws in the tick of a read, Node goes on filling the old one while it reports the new.
 */
function openDirect(options: object, fd: number): Pipe {
  sharedBuffer ??= Buffer.allocUnsafeSlow(256 * 1024);
  let read: Parameters<Direct['onRead']>[0] | undefined;
  const onread = { buffer: sharedBuffer, callback: (count: number, buffer: Buffer) => read?.(buffer, count) };
  const socket = new Socket({ ...options, onread } as SocketConstructorOpts);
  // The number of a closed socket may be another file's by now.
  const attempt = (write: () => number): number => {
    try {
      return socket.destroyed ? 0 : write();
    } catch {
      // Full or broken: the stream knows how to wait for the one and report the other.
      return 0;
    }
  };
  const direct: Direct = {
    onRead: (next) => (read = next),
    write: (bytes, start, end) => attempt(() => writeSync(fd, bytes, start, end - start)),
    writeAll: (chunks) => attempt(() => writevSync(fd, chunks)),
    read: (buffer) => readNow(socket, buffer),
    setBlocking: (blocking) => Reflect.get(socket, '_handle')?.setBlocking?.(blocking) === 0,
  };
  return { socket, direct };
}

/** Reads past a socket's stream. Returns how many bytes came: 0 at the end, and -1 if there are none yet. */
export function readNow(socket: Socket, buffer: Buffer): number {
  const fd: unknown = Reflect.get(socket, '_handle')?.fd;
  if (typeof fd !== 'number' || fd < 0) return 0;
  try {
    return readSync(fd, buffer, 0, buffer.length, null);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    return code === 'EAGAIN' || code === 'EINTR' ? -1 : 0;
  }
}

/** Takes all that has come, for a caller that is blocked. */
export function readAllNow(socket: Socket): Buffer[] {
  scratch ??= Buffer.allocUnsafeSlow(64 * 1024);
  const chunks: Buffer[] = [];
  for (let count = readNow(socket, scratch); count > 0; count = readNow(socket, scratch)) {
    // A writer that never stops must not keep the caller here.
    if (chunks.push(Buffer.from(scratch.subarray(0, count))) === 64) break;
  }
  return chunks;
}
