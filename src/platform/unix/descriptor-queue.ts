// Passes descriptors over a Unix socket, without the event loop. The system holds each one until it is received, so it
// arrives even if its sender has died.
import type { MemoryPipe } from '../types.js';
import { failure, IS_MAC, lastError, libc } from './libc.js';

/**
 * A socket holds only a few hundred descriptors, and a sender must never wait for room. So every message whose number
 * is a multiple of this carries a fresh socket, on which the messages go on.
 */
const PER_SOCKET = 64;

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SCM_RIGHTS = 1;
const F_SETFD = 2;
const FD_CLOEXEC = 1;
const MSG_DONTWAIT = IS_MAC ? 0x80 : 0x40;
/** macOS has neither of these flags. */
const SOCK_CLOEXEC = IS_MAC ? 0 : 0x80000;
const MSG_CMSG_CLOEXEC = IS_MAC ? 0 : 0x40000000;

/** A `cmsghdr` with one descriptor, as 32-bit words. Its first field is the length, which on Linux takes two words. */
const HEADER = IS_MAC ? [16, 0xffff, SCM_RIGHTS] : [...new Int32Array(BigInt64Array.of(20n).buffer), 1, SCM_RIGHTS];
const control = new Int32Array(new ArrayBuffer(24));
const message = {
  name: null,
  nameLength: 0,
  data: { base: new Uint8Array(new ArrayBuffer(1)), length: 1 },
  dataCount: 1,
  control,
  controlLength: 4 * (HEADER.length + 1),
  flags: 0,
};

export class DescriptorQueue {
  #sent = 0;
  #received = 0;
  #output: number;
  #input: number;

  constructor(private readonly pipe: MemoryPipe) {
    // Throws now if koffi is missing.
    libc();
    this.#output = this.#input = pipe.descriptor;
  }

  /** Returns the number under which the peer receives a copy of the descriptor. */
  send(descriptor: number): number {
    if ((this.#sent + 1) % PER_SOCKET === 0) this.#sendFreshSocket();
    this.#write(descriptor);
    return this.#sent;
  }

  /** Earlier descriptors that nobody has asked for are closed: their messages were never sent. */
  receive(number: number): number {
    this.#discardUpTo(number - 1);
    this.#checkRoom();
    const descriptor = this.#received < number ? this.#read() : -1;
    if (descriptor < 0) throw failure('receive a shared buffer', 'EMFILE');
    return descriptor;
  }

  skip(number: number): void {
    this.#discardUpTo(number);
  }

  close(): void {
    this.#leave(this.#output);
    this.#leave(this.#input);
    this.#output = this.#input = -1;
  }

  #sendFreshSocket(): void {
    const pair = new Int32Array(2);
    if (libc().socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
      throw failure('send a shared buffer', lastError());
    const [ours, theirs] = [...pair].map(keepFromPrograms) as [number, number];
    let unused = ours;
    try {
      this.#write(theirs);
      [unused, this.#output] = [this.#output, ours];
    } finally {
      this.#leave(theirs);
      this.#leave(unused);
    }
  }

  #write(descriptor: number): void {
    control.set(HEADER);
    control[HEADER.length] = descriptor;
    // If the peer has gone or has closed its end, the message that names this descriptor fails by itself.
    if (libc().sendmsg(this.#output, message, MSG_DONTWAIT) < 0 && !/^E(PIPE|CONNRESET|NOTCONN)$/.test(lastError()))
      throw failure('send a shared buffer', lastError());
    this.#sent++;
  }

  #discardUpTo(number: number): void {
    while (this.#received < number) {
      if ((this.#received + 1) % PER_SOCKET !== 0) this.#leave(this.#read());
      else this.#takeFreshSocket();
    }
  }

  /** The system drops a descriptor that the receiver has no room for, so this throws while it is still unread. */
  #checkRoom(): void {
    const spare = libc().dup(this.#input);
    if (spare < 0) throw failure('receive a shared buffer', lastError());
    libc().close(spare);
  }

  #takeFreshSocket(): void {
    this.#checkRoom();
    const fresh = this.#read();
    this.#leave(this.#input);
    this.#input = fresh;
  }

  /** Returns -1 if the system has dropped the descriptor. */
  #read(): number {
    control.fill(-1);
    libc().recvmsg(this.#input, message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    this.#received++;
    return keepFromPrograms(control[HEADER.length] as number);
  }

  /** The pipe's own descriptor is closed by its owner. */
  #leave(descriptor: number): void {
    if (descriptor >= 0 && descriptor !== this.pipe.descriptor) libc().close(descriptor);
  }
}

/** Keeps the programs that this process starts from inheriting the descriptor. */
function keepFromPrograms(descriptor: number): number {
  if (IS_MAC && descriptor >= 0) libc().fcntl(descriptor, F_SETFD, 'int', FD_CLOEXEC);
  return descriptor;
}
