// Whole programs on forkline and on tinypool's processes, from the start of Node to its exit. Both are installed packages.
import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { packedApp } from '../test/support/packed.js';
import { ROOT } from '../test/support/processes.js';
import { MACHINE, NODE_MAJOR, report, table } from './lib/measure.js';
import { compareCommands } from './lib/wall-time.js';

const cwd = packedApp({ 'package.json': '{ "type": "module" }' });
cpSync(new URL('./programs', import.meta.url), cwd, { recursive: true });
mkdirSync(join(cwd, 'node_modules'));
symlinkSync(join(ROOT, 'node_modules/prettier'), join(cwd, 'node_modules/prettier'));

/** lodash's first modules of one function each. */
const lodash = join(ROOT, 'node_modules/lodash');
const files = readdirSync(lodash)
  .filter((name) => /^(?!core|lodash)[a-z].*\.js$/.test(name))
  .map((name) => join(lodash, name));

const PROGRAMS = [
  ['Only the import', 101, 'import'],
  ['A pool of one, one call, shutdown', 61, 'call'],
  ['Two workers format 100 files with prettier', 31, 'format', 'kept', ...files.slice(0, 100)],
  ['The same for 12 files, a fresh process for each', 21, 'format', 'fresh', ...files.slice(0, 12)],
];
const rows = [];
for (const [title, rounds, name, ...rest] of PROGRAMS) {
  const [ours, theirs] = ['forkline', 'tinypool'].map((library) => ({ args: [`${name}-${library}.js`, ...rest] }));
  rows.push(await compareCommands({ title, cwd, rounds, ours, theirs }));
}
const head = ['Program', 'forkline, ms', 'tinypool, ms', '× its time'];
report(`programs-${NODE_MAJOR}`, `${table(head, rows)}\n\nMeasured with ${MACHINE}.`);
