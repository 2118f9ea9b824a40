import { createRequire } from 'node:module';

const ALL_PROCESSES = 2;
/** `PROCESSENTRY32W`: its size, and the places of its fields. */
const ENTRY = { bytes: 568, pidAt: 8, ppidAt: 32, nameAt: 44 };

let kernel;

/** The processes that a test can have started. The system's own keep the ids of parents that have long gone. */
export function windowsProcessTable() {
  kernel ??= declare(createRequire(import.meta.url)('koffi').load('kernel32.dll'));
  const snapshot = kernel.snapshot(ALL_PROCESSES, 0);
  const entry = Buffer.alloc(ENTRY.bytes);
  entry.writeUInt32LE(ENTRY.bytes);
  const rows = [];
  for (let found = kernel.first(snapshot, entry); found; found = kernel.next(snapshot, entry)) {
    const [pid, ppid] = [ENTRY.pidAt, ENTRY.ppidAt].map((at) => entry.readUInt32LE(at));
    if (/^(node|cmd)\.exe/.test(entry.toString('utf16le', ENTRY.nameAt))) rows.push({ pid, ppid, state: 'R' });
  }
  kernel.close(snapshot);
  return rows;
}

function declare(library) {
  return {
    snapshot: library.func('intptr_t CreateToolhelp32Snapshot(uint32_t, uint32_t)'),
    first: library.func('int Process32FirstW(intptr_t, void *)'),
    next: library.func('int Process32NextW(intptr_t, void *)'),
    close: library.func('int CloseHandle(intptr_t)'),
  };
}
