// A section of the paging file that has no name. It is passed by making a handle for it in the other process.
import { ForklineError } from '../../base/errors.js';
import type { MemoryChannel, MemoryPipe, Segment, SharedMemory } from '../types.js';
import { kernel, OWN_PROCESS } from './kernel.js';

const FEATURE = 'sharedBuffer()';
const PAGING_FILE = -1;
/** The pages are committed at once, so a lack of memory shows here and not at a write. */
const PAGE_READWRITE = 4;
const FILE_MAP_WRITE = 2;
const PROCESS_DUP_HANDLE = 0x40;
const DUPLICATE_SAME_ACCESS = 2;
/** A handle is a multiple of 4, and a process has fewer than this many. */
const HANDLES = 2 ** 24;
/** `NOT_ENOUGH_MEMORY`, `OUTOFMEMORY`, `INVALID_PARAMETER`, `NO_SYSTEM_RESOURCES` and `COMMITMENT_LIMIT`. */
const LACKS_MEMORY = [8, 14, 87, 1450, 1455];

export const windowsSharedMemory: SharedMemory = {
  create(byteLength) {
    const size = Math.max(byteLength, 1);
    const [high, low] = [Math.floor(size / 2 ** 32), size >>> 0];
    const section = kernel(FEATURE).CreateFileMappingW(PAGING_FILE, null, PAGE_READWRITE, high, low, null);
    if (!section) throw failure(`make a shared buffer of ${byteLength} bytes`);
    return map(section, byteLength);
  },
  channelOn,
};

function channelOn(pipe: MemoryPipe): MemoryChannel {
  const { OpenProcess, DuplicateHandle, CloseHandle } = kernel(FEATURE);
  const peer = OpenProcess(PROCESS_DUP_HANDLE, 0, pipe.descriptor);
  // If the peer has ended by now, its id may have been another process's.
  const isPeer = peer !== 0 && pipe.descriptor !== 0;
  if (!isPeer && pipe.descriptor !== 0) throw failure('reach the other process with a shared buffer');
  const copy = new BigInt64Array(1);
  let sent = 0;
  return {
    send({ descriptor }) {
      // If the peer has gone, the message that names this handle fails by itself.
      copy[0] = 0n;
      if (isPeer) DuplicateHandle(OWN_PROCESS, descriptor, peer, copy, 0, 0, DUPLICATE_SAME_ACCESS);
      // The system soon gives the same handle again, and the count tells such numbers apart.
      sent = (sent % 127) + 1;
      return sent * HANDLES + Number(copy[0]) / 4;
    },
    receive: (number, byteLength) => map(handleOf(number), byteLength),
    skip: (number) => void (handleOf(number) && CloseHandle(handleOf(number))),
    close: () => void (peer && CloseHandle(peer)),
  };
}

function handleOf(number: number): number {
  return (number % HANDLES) * 4;
}

/** Takes over the handle, and closes it if the memory cannot be mapped. */
function map(section: number, byteLength: number): Segment {
  const { koffi, MapViewOfFile, UnmapViewOfFile, CloseHandle } = kernel(FEATURE);
  const address = MapViewOfFile(section, FILE_MAP_WRITE, 0, 0, Math.max(byteLength, 1));
  if (!address) {
    const error = failure(`map a shared buffer of ${byteLength} bytes`);
    CloseHandle(section);
    throw error;
  }
  return {
    descriptor: section,
    view: () => koffi.view(BigInt(address), byteLength),
    close: () => CloseHandle(section),
    unmap: () => UnmapViewOfFile(address),
  };
}

function failure(what: string): ForklineError {
  const error = kernel(FEATURE).GetLastError();
  return LACKS_MEMORY.includes(error)
    ? new ForklineError(
        'ERR_LIMIT',
        `Cannot ${what}: too little memory is free. Drop other buffers first, or use a smaller one.`,
      )
    : new ForklineError('ERR_UNSUPPORTED', `Cannot ${what}: Windows refuses with error ${error}. Send a copy instead.`);
}
