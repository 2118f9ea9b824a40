// The functions of kernel32 that forkline calls through koffi. A handle is passed as a number.
import { ForklineError } from '../../base/errors.js';
import { type Koffi, loadKoffi } from '../ffi.js';

/** The handle by which a process names itself. */
export const OWN_PROCESS = -1;

const PROTOTYPES = {
  CloseHandle: 'int (intptr_t)',
  GetLastError: 'uint32_t ()',
  OpenProcess: 'intptr_t (uint32_t, int, uint32_t)',
  DuplicateHandle: 'int (intptr_t, intptr_t, intptr_t, void *, uint32_t, int, uint32_t)',
  CreateFileMappingW: 'intptr_t (intptr_t, void *, uint32_t, uint32_t, uint32_t, void *)',
  MapViewOfFile: 'intptr_t (intptr_t, uint32_t, uint32_t, uint32_t, size_t)',
  UnmapViewOfFile: 'int (intptr_t)',
  CreateJobObjectW: 'intptr_t (void *, void *)',
  SetInformationJobObject: 'int (intptr_t, int, void *, uint32_t)',
  AssignProcessToJobObject: 'int (intptr_t, intptr_t)',
  K32GetProcessMemoryInfo: 'int (intptr_t, void *, uint32_t)',
};

/** Each function returns 0 if it fails. */
type Kernel = Record<keyof typeof PROTOTYPES, (...args: unknown[]) => number> & { koffi: Koffi };

let loaded: Kernel | undefined;

/** `feature` is what the error names if koffi cannot be loaded. */
export function kernel(feature: string): Kernel {
  if (loaded) return loaded;
  // The sizes of the structures that are passed as bytes depend on it.
  if (!process.arch.endsWith('64'))
    throw new ForklineError('ERR_UNSUPPORTED', `${feature} needs a 64-bit Node. Use one.`);
  const koffi = loadKoffi(feature);
  const library = koffi.load('kernel32.dll');
  const functions = Object.entries(PROTOTYPES).map(([name, type]) => [
    name,
    library.func(type.replace('(', `${name}(`)),
  ]);
  return (loaded = { ...Object.fromEntries(functions), koffi }) as Kernel;
}
