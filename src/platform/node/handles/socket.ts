// Takes a connected socket out of one process, and puts it together in another.
import { Socket } from 'node:net';
import { ignore } from '../../../base/errors.js';
import { type Arriving, construct, type Departing, type Description, type Native, passable } from './native.js';

const NO_BYTES = Buffer.alloc(0);
/** What libuv's `shutdown` returns to Node when there is nothing to wait for. */
const DONE_AT_ONCE = 1;

/** Stops the socket from being read here. Returns why it cannot leave, if so, and then changes nothing. */
export function departingSocket(socket: Socket): Departing | string {
  const native = passable(Reflect.get(socket, '_handle')) as (Native & { readStop(): void }) | undefined;
  let hasLeft = false;
  const obstacle = () => {
    if (hasLeft) return 'has been handed over already. A socket can go to only one process';
    if (socket.destroyed) return 'has closed. Hand over an open one';
    return socket.writableEnded ? 'has been ended. Hand it over before end()' : undefined;
  };
  if ('encrypted' in socket)
    return 'is a TLS socket, whose keys stay in this process. Hand over the plain socket, and let the receiver do TLS';
  if (socket.connecting) return "is still connecting. Wait for its 'connect' event";
  if (Reflect.get(socket, 'parser') && socket.bytesRead > 0)
    return "is being read by an HTTP parser, which has taken some of its bytes. Hand it over on 'connection' or on 'upgrade'";
  if (!native || obstacle()) return obstacle() ?? 'is not connected, or is a standard stream. Hand over a connection';

  socket.unpipe().pause().on('error', ignore);
  native.readStop();
  // Both processes will have the same socket, so from here on a read or a shutdown here would be felt there.
  Object.assign(native, { readStart: () => 0, shutdown: () => DONE_AT_ONCE });
  const { allowHalfOpen } = socket;
  socket.allowHalfOpen = true;
  return {
    native,
    isReusable: false,
    obstacle,
    sendTo(recipient) {
      hasLeft = true;
      while (socket.writableCorked) socket.uncork();
      const isWriting = socket.writableLength > 0;
      recipient.give(native, { kind: 'socket', allowHalfOpen, isWriting }, unreadBytesOf(socket));
      if (!isWriting) return void socket.destroy();
      socket.write(NO_BYTES, () => {
        socket.destroy();
        recipient.written();
      });
    },
    abandon: () => void (hasLeft || socket.destroy()),
  };
}

/** Looks at the buffer, since `read` would emit the bytes here too. */
function unreadBytesOf(socket: Socket): Buffer {
  const chunks: (Buffer | string | null)[] = [...Reflect.get(socket, 'readableBuffer')];
  const bytes = chunks.map((chunk) =>
    typeof chunk === 'string' ? Buffer.from(chunk, socket.readableEncoding ?? 'utf8') : chunk,
  );
  // After `setEncoding`, the decoder may hold the first bytes of a character.
  const { decoder } = Reflect.get(socket, '_readableState');
  if (decoder?.lastNeed) bytes.push(decoder.lastChar.subarray(0, decoder.lastTotal - decoder.lastNeed));
  return Buffer.concat(bytes.filter((chunk) => chunk !== null));
}

export function arrivingSocket(
  { allowHalfOpen, isWriting }: Description & { kind: 'socket' },
  unread: Buffer | undefined,
): Arriving {
  const socket: Socket = Object.create(Socket.prototype);
  let resume: (() => void) | undefined;
  return {
    object: socket,
    attach(native) {
      construct(Socket, socket, { handle: native, allowHalfOpen, manualStart: true });
      if (unread) socket.unshift(unread);
      if (!isWriting) return;
      // An empty write that does not finish holds back all later ones, until the sender's last bytes have gone.
      socket._write = (_bytes, _encoding, done) => (resume = done);
      socket.write(NO_BYTES);
      Reflect.deleteProperty(socket, '_write');
    },
    // Until now, a reset would have been an error that nobody could listen for.
    start: () => socket.read(0),
    resumeWriting(isWhole) {
      if (resume && !isWhole) socket.destroy();
      resume?.();
      resume = undefined;
    },
    close: () => socket.on('error', ignore).destroySoon(),
  };
}
