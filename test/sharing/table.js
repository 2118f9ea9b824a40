import { sharedBuffer } from 'forkline';

export const table = { cells: new Int32Array(sharedBuffer(16)) };
