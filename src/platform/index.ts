// The operating system, behind the interfaces of `types.ts`. No code outside this folder asks which system it is on.
import type { LocalAddresses, OwnProcess, Pipes, Processes, ProcessTable, Usage } from './types.js';
import { unixAddresses } from './unix/local-addresses.js';
import { unixOwnProcess } from './unix/own-process.js';
import { unixPipes } from './unix/pipes.js';
import { unixProcessTable } from './unix/process-table.js';
import { unixProcesses } from './unix/processes.js';
import { unixUsage } from './unix/usage.js';

export const processes: Processes = unixProcesses;
export const ownProcess: OwnProcess = unixOwnProcess;
export const localAddresses: LocalAddresses = unixAddresses;
export const pipes: Pipes = unixPipes;
export const usage: Usage = unixUsage;
export const processTable: ProcessTable = unixProcessTable;
