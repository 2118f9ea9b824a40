import { writeSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Direct } from '../rpc/outlet.js';

/** Serves every direct socket of the thread, since each read is used up before the next begins. */
let sharedBuffer: Buffer | undefined;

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
  const write = (bytes: Uint8Array, start: number, end: number): number => {
    try {
      return writeSync(fd, bytes, start, end - start);
    } catch {
      // Full or broken: the stream knows how to wait for the one and report the other.
      return 0;
    }
  };
  return { socket, direct: { write, onRead: (next) => (read = next) } };
}
