// The operating system, behind the interfaces of `types.ts`. No code outside this folder asks which system it is on.
// Each choice has a file of its own, so that a program loads only what it uses.
export { localAddresses } from './chosen/local-addresses.js';
export { ownProcess } from './chosen/own-process.js';
export { pipes } from './chosen/pipes.js';
export { processes } from './chosen/processes.js';
export { sharedMemory } from './chosen/shared-memory.js';
export { processTable, serverMarks } from './chosen/tables.js';
export { usage } from './chosen/usage.js';
