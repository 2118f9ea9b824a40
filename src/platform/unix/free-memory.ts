// Linux does not refuse shared pages that it lacks: it kills a process to get them. So the free memory is read first.
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { IS_MAC } from './libc.js';

const MB = 2 ** 20;
/** What must stay free for the heap, for page tables, and for the small buffers between two readings. */
const SPARE_BYTES = 32 * MB;
const READ_EVERY_BYTES = 4 * MB;
const CGROUPS = [
  { line: /^0::(.*)$/m, root: '/sys/fs/cgroup', limit: 'memory.max', usage: 'memory.current', prefix: '' },
  {
    line: /^\d+:(?:\w+,)*memory(?:,\w+)*:(.*)$/m,
    root: '/sys/fs/cgroup/memory',
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    prefix: 'total_',
  },
];

let unread = 0;

export function hasRoomFor(bytes: number): boolean {
  const os = process.getBuiltinModule('node:os');
  // macOS calls little memory free, and makes room by compressing.
  if (IS_MAC) return bytes <= os.totalmem();
  unread += bytes;
  if (unread < READ_EVERY_BYTES) return true;
  const hasRoom = bytes + bytes / 128 + SPARE_BYTES <= Math.min(os.freemem(), ...roomInCgroups());
  unread = hasRoom ? 0 : READ_EVERY_BYTES;
  return hasRoom;
}

/** `process.availableMemory` counts cached files as used, and so finds no room in a container that has run a while. */
function* roomInCgroups(): Generator<number> {
  const own = read('/proc/self/cgroup');
  for (const { line, root, limit, usage, prefix } of CGROUPS) {
    for (let path = line.exec(own)?.[1]; path; path = path === '/' ? undefined : dirname(path)) {
      const most = Number.parseInt(read(`${root}${path}/${limit}`), 10);
      if (!Number.isSafeInteger(most)) continue;
      const cached = read(`${root}${path}/memory.stat`).matchAll(
        new RegExp(`^${prefix}(?:in)?active_file (\\d+)`, 'gm'),
      );
      yield [...cached].reduce((room, [, size]) => room + Number(size), most - Number(read(`${root}${path}/${usage}`)));
    }
  }
}

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}
