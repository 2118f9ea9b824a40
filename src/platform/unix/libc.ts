// The functions of the C library that shared memory needs, on 64-bit Linux and macOS.
import { getSystemErrorName } from 'node:util';
import { ForklineError } from '../../base/errors.js';
import { type Koffi, loadKoffi } from '../ffi.js';

export const IS_MAC: boolean = process.platform === 'darwin';

type Native<Result = number> = (...args: unknown[]) => Result;

interface Libc {
  koffi: Koffi;
  /** Declares a function that only one of the systems has. */
  declare(prototype: string): Native;
  mmap: Native<number | bigint>;
  munmap: Native;
  close: Native;
  dup: Native;
  fcntl: Native;
  socketpair: Native;
  sendmsg: Native;
  recvmsg: Native;
}

let loaded: Libc | undefined;

export function libc(): Libc {
  return (loaded ??= load());
}

function load(): Libc {
  if (!/64|s390x/.test(process.arch) || !(IS_MAC || process.platform === 'linux')) {
    throw new ForklineError('ERR_UNSUPPORTED', 'sharedBuffer() needs a 64-bit Linux or macOS. Send a copy instead.');
  }
  const koffi = loadKoffi('sharedBuffer()');
  const library = koffi.load(null);
  const declare = (prototype: string) => library.func(prototype);
  // These types have no names, since koffi keeps names in one table that the application uses too.
  const length = IS_MAC ? 'uint32_t' : 'size_t';
  const iovec = koffi.struct({ base: 'void *', length: 'size_t' });
  const msghdr = koffi.struct({
    name: 'void *',
    nameLength: 'uint32_t',
    data: koffi.pointer(iovec),
    dataCount: length,
    control: 'void *',
    controlLength: length,
    flags: 'int',
  });
  return {
    koffi,
    declare,
    mmap: declare('intptr_t mmap(void *, size_t, int, int, int, int64_t)'),
    munmap: declare('int munmap(intptr_t, size_t)'),
    close: declare('int close(int)'),
    dup: declare('int dup(int)'),
    fcntl: declare('int fcntl(int, int, ...)'),
    socketpair: declare('int socketpair(int, int, int, void *)'),
    sendmsg: library.func('sendmsg', 'long', ['int', koffi.pointer(msghdr), 'int']),
    recvmsg: library.func('recvmsg', 'long', ['int', koffi.pointer(msghdr), 'int']),
  };
}

/** The name of the error that the last call has set, such as `ENOMEM`. */
export function lastError(): string {
  return getSystemErrorName(-libc().koffi.errno());
}

/** The error for a call of the C library that has failed with the error `name`. `what` follows "Cannot". */
export function failure(what: string, name: string): ForklineError {
  const isDescriptors = /^(E[MN]FILE|ETOOMANYREFS)$/.test(name);
  if (!isDescriptors && !/^E(NOMEM|NOSPC|FBIG|NOBUFS|AGAIN|INVAL)$/.test(name))
    return new ForklineError(
      'ERR_UNSUPPORTED',
      `Cannot ${what}: the system refuses with ${name}. Send a copy instead.`,
    );
  const advice = isDescriptors
    ? 'no file descriptor is free. Use views of fewer buffers, have fewer calls under way, or raise ulimit -n'
    : 'too little memory is free. Drop other buffers first, or use a smaller one';
  return new ForklineError('ERR_LIMIT', `Cannot ${what} (${name}): ${advice}.`);
}
