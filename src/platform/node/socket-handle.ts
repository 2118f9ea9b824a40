// Access to the handle behind a `net.Socket`, which is private to Node. If the handle is missing or has changed, each
// function returns an empty result.
import { Socket, type SocketConstructorOpts } from 'node:net';

interface Handle {
  fd?: unknown;
  writeQueueSize?: number;
  setBlocking?(blocking: boolean): number;
  useUserBuffer?: unknown;
  readStop?(): void;
  unref(): void;
  close(): void;
}

function handleOf(stream: object): Handle | null | undefined {
  return Reflect.get(stream, '_handle');
}

/** Whether a stream is a pipe, a socket or a terminal, and not a file. */
export function hasHandle(stream: object): boolean {
  return Boolean(handleOf(stream));
}

/** Undefined once the socket has closed. */
export function descriptorOf(stream: object): number | undefined {
  const fd = handleOf(stream)?.fd;
  return typeof fd === 'number' && fd >= 0 ? fd : undefined;
}

/** How many bytes of the write that is under way the system has not taken yet. */
export function unsentBytesOf(stream: object): number | undefined {
  return handleOf(stream)?.writeQueueSize;
}

/** The chunks that wait in the stream, behind the write that is under way. */
export function waitingChunksOf(stream: object): Uint8Array[] {
  const parts: { chunk: Uint8Array }[] = Reflect.get(stream, 'writableBuffer') ?? [];
  return parts.map(({ chunk }) => chunk);
}

/** Returns false if the blocking mode cannot be changed. */
export function setBlocking(stream: object, blocking: boolean): boolean {
  return handleOf(stream)?.setBlocking?.(blocking) === 0;
}

/** Moves a socket's handle to a new socket with the option `onread`. Undefined if the handle does not support it. */
export function reopenWith(original: Socket, onread: object): Socket | undefined {
  const handle = handleOf(original);
  if (typeof handle?.useUserBuffer !== 'function' || descriptorOf(original) === undefined) return undefined;
  Reflect.set(original, '_handle', null);
  original.destroy();
  return new Socket({ handle, manualStart: true, onread } as SocketConstructorOpts);
}

/** Takes a socket's descriptor away from the event loop, and keeps it open. If that fails, the socket is closed. */
export function setAside(socket: Socket): { descriptor: number; close(): void } | undefined {
  const handle = handleOf(socket);
  const descriptor = descriptorOf(socket);
  if (!handle?.readStop || descriptor === undefined) return void socket.destroy();
  handle.readStop();
  handle.unref();
  Reflect.set(socket, '_handle', null);
  socket.destroy();
  return { descriptor, close: () => handle.close() };
}
