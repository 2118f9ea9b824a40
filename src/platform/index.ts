// The operating system, behind the interfaces of `types.ts`. No code outside this folder asks which system it is on.
export { unixAddresses as localAddresses } from './unix/local-addresses.js';
export { unixOwnProcess as ownProcess } from './unix/own-process.js';
export { unixPipes as pipes } from './unix/pipes.js';
export { unixProcessTable as processTable } from './unix/process-table.js';
export { unixProcesses as processes } from './unix/processes.js';
export { unixServerMarks as serverMarks } from './unix/server-marks.js';
export { unixSharedMemory as sharedMemory } from './unix/shared-memory.js';
export { unixUsage as usage } from './unix/usage.js';
