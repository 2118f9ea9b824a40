// A pipe in libuv's IPC mode, which passes sockets and servers. Node's own channel is built on one, but would give the
// child a `process.send`, and waits for an answer after each handle.
import type { ChildProcess } from 'node:child_process';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { ignore } from '../../../base/errors.js';
import { HANDLES_FD } from '../../inherited.js';
import { fieldUnderSymbol, type Native } from './native.js';

const IPC_MODE = 2;
/** A record is three 32-bit words: its type, its id, and whether a descriptor comes with it. */
const RECORD_WORDS = 3;

interface IpcPipe {
  pendingHandle?: Native | null;
  writeQueueSize: number;
  open(fd: number): number;
  readStop(): void;
  /** Node 26 gives no request, and makes its own. */
  writeBuffer(request: object | null, bytes: Uint8Array, native?: Native): unknown;
}

/** The handles that are being written, with the `close` that waits for each. */
const writing = new WeakMap<Native, { count: number; close: (() => void) | undefined }>();

export class HandlePipe {
  readonly socket: Socket;
  /** `native` is undefined if the record has no descriptor, or if this process had no room for it. */
  onRecord: (type: number, id: number, native: Native | undefined) => void = ignore;
  readonly #pipe: IpcPipe;
  readonly #input = new Uint32Array(RECORD_WORDS * 1024);
  #outgoing: Native | undefined;

  /** In a parent. The child must have been started with `'ipc'` among its pipes. */
  static of(child: ChildProcess): HandlePipe {
    const pipe = fieldUnderSymbol(child, 'kChannelHandle') as IpcPipe;
    pipe.readStop();
    return new HandlePipe(pipe);
  }

  /** In a child. `other` is any pipe of Node's, which leads to the class. */
  static inherit(other: object): HandlePipe {
    const pipe: IpcPipe = new (Reflect.get(other, '_handle').constructor)(IPC_MODE);
    pipe.open(HANDLES_FD);
    return new HandlePipe(pipe);
  }

  private constructor(pipe: IpcPipe) {
    const { writeBuffer } = pipe;
    pipe.writeBuffer = (request, bytes) => {
      const outcome = writeBuffer.call(pipe, request, bytes, this.#outgoing);
      // Node has put the passed handle in this field, where the stream expects its own.
      if (request) Reflect.set(request, 'handle', pipe);
      return outcome;
    };
    // Node aborts if it receives a UDP socket before it has loaded their class.
    process.getBuiltinModule('node:dgram');
    const onread = { buffer: new Uint8Array(this.#input.buffer), callback: (count: number) => this.#read(count) };
    this.#pipe = pipe;
    this.socket = new Socket({ handle: pipe, onread } as SocketConstructorOpts).on('error', ignore).unref().resume();
  }

  /** Whether some records wait for this process's event loop, because the peer has not read the earlier ones. */
  get isBehind(): boolean {
    return !this.socket.destroyed && this.#pipe.writeQueueSize > 0;
  }

  /** Writes past the stream, which would hold each record back until the loop has reported on the one before. */
  send(type: number, id: number, native?: Native): void {
    if (!this.socket.writable) return;
    this.#outgoing = native;
    const record = Buffer.from(Uint32Array.of(type, id, native ? 1 : 0).buffer);
    this.socket._write(record, 'buffer' as BufferEncoding, native ? keepOpen(native) : ignore);
    this.#outgoing = undefined;
  }

  /** Records are too small to be split, and the system gives at most one descriptor in a read. */
  #read(count: number): void {
    const native = this.#pipe.pendingHandle ?? undefined;
    this.#pipe.pendingHandle = null;
    for (let at = 0; 4 * at < count; at += RECORD_WORDS) {
      const [type = 0, id = 0, hasDescriptor] = this.#input.subarray(at, at + RECORD_WORDS);
      this.onRecord(type, id, hasDescriptor ? native : undefined);
    }
  }
}

/** libuv must not be left with a closed handle in its queue, so closing waits until the returned function has run. */
function keepOpen(native: Native): () => void {
  if (!writing.has(native)) {
    const fresh = { count: 0, close: undefined as (() => void) | undefined };
    const { close } = native;
    writing.set(native, fresh);
    native.close = (done) => {
      if (fresh.count === 0) close.call(native, done);
      else fresh.close = () => close.call(native, done);
    };
  }
  const state = writing.get(native) as NonNullable<ReturnType<typeof writing.get>>;
  state.count++;
  return () => {
    if (--state.count === 0) state.close?.();
  };
}
