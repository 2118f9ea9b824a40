// Memory that has a descriptor and no name, so that the system frees it when its last holder has gone.
import { constants } from 'node:fs';
import { now } from '../../base/time.js';
import type { Segment, SharedMemory } from '../types.js';
import { DescriptorQueue } from './descriptor-queue.js';
import { hasRoomFor } from './free-memory.js';
import { failure, IS_MAC, lastError, libc } from './libc.js';

const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;
const MFD_CLOEXEC = 1;

/** Each function returns -1 if it fails. */
let system: { open(): number; reserve(descriptor: number, size: number): number } | undefined;

export const unixSharedMemory: SharedMemory = {
  create,
  channelOn(pipe) {
    const queue = new DescriptorQueue(pipe);
    return {
      send: (segment) => queue.send(segment.descriptor),
      receive: (number, byteLength) => map(queue.receive(number), byteLength),
      skip: (number) => queue.skip(number),
      close: () => queue.close(),
    };
  },
};

function create(byteLength: number): Segment {
  const what = `make a shared buffer of ${byteLength} bytes`;
  const { open, reserve } = (system ??= IS_MAC ? onMac() : onLinux());
  if (!hasRoomFor(byteLength)) throw failure(what, 'ENOMEM');
  const descriptor = open();
  if (descriptor < 0) throw failure(what, lastError());
  while (reserve(descriptor, sizeFor(byteLength)) < 0) {
    const error = lastError();
    if (error === 'EINTR') continue;
    libc().close(descriptor);
    throw failure(what, error);
  }
  return map(descriptor, byteLength);
}

/** A memfd is not in /dev/shm, whose size is small in a container. Its pages are taken now, so no write can fail. */
function onLinux(): NonNullable<typeof system> {
  const memfdCreate = libc().declare('int memfd_create(const char *, unsigned int)');
  const fallocate = libc().declare('int fallocate(int, int, int64_t, int64_t)');
  return {
    open: () => memfdCreate('forkline', MFD_CLOEXEC),
    reserve: (descriptor, size) => fallocate(descriptor, 0, 0, size),
  };
}

/** macOS backs this memory with swap, as it does the heap. The name can have 31 characters, and is removed at once. */
function onMac(): NonNullable<typeof system> {
  const shmOpen = libc().declare('int shm_open(const char *, int, ...)');
  const shmUnlink = libc().declare('int shm_unlink(const char *)');
  const open = () => {
    const name = `/forkline.${process.pid}.${Math.round(now() * 1e6).toString(36)}`;
    const descriptor = shmOpen(name, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 'int', 0o600);
    if (descriptor >= 0) shmUnlink(name);
    return descriptor;
  };
  return { open, reserve: libc().declare('int ftruncate(int, int64_t)') };
}

/** Takes over the descriptor, and closes it if the memory cannot be mapped. */
function map(descriptor: number, byteLength: number): Segment {
  const { koffi, mmap, munmap, close } = libc();
  const size = sizeFor(byteLength);
  const address = mmap(null, size, PROT_READ_WRITE, MAP_SHARED, descriptor, 0);
  if (Number(address) === -1) {
    const error = lastError();
    close(descriptor);
    throw failure(`map a shared buffer of ${byteLength} bytes`, error);
  }
  return {
    descriptor,
    view: () => koffi.view(BigInt(address), byteLength),
    close: () => close(descriptor),
    unmap: () => munmap(address, size),
  };
}

/** No system maps zero bytes. */
function sizeFor(byteLength: number): number {
  return Math.max(byteLength, 1);
}
