import { processTable } from '../../platform/index.js';
import type { Command } from '../command.js';
import { columns, oneLine, print } from '../output.js';

export const command: Command = {
  operands: [],
  flags: { json: { help: 'Print an array of { pid, parent, title, memory, address }, with memory in bytes' } },
  notes: ['It connects to nothing, so it also lists workers that are blocked or have no socket.'],
  async run(_operands, flags) {
    const workers = processTable.workers();
    if (flags.has('json')) return print(JSON.stringify(workers));
    const rows = workers.map(({ pid, parent, title, memory, address }) =>
      [`${pid}`, `${parent}`, title, `${Math.round(memory / 2 ** 20)} MiB`, address ?? '-'].map(oneLine),
    );
    await print(columns([['PID', 'PARENT', 'TITLE', 'MEMORY', 'ADDRESS'], ...rows]));
  },
};
