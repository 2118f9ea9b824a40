import { IS_WINDOWS } from '../runtime.js';
import type { ProcessTable, ServerMarks } from '../types.js';
import { unixProcessTable } from '../unix/process-table.js';
import { unixServerMarks } from '../unix/server-marks.js';
import { windowsProcessTable, windowsServerMarks } from '../windows/tables.js';

export const processTable: ProcessTable = IS_WINDOWS ? windowsProcessTable : unixProcessTable;
export const serverMarks: ServerMarks = IS_WINDOWS ? windowsServerMarks : unixServerMarks;
