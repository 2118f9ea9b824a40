// Vitest and Jest on the samples that replace their pools, against the same tools unchanged.
import { COMMANDS, suiteWith } from '../test/hosts/suites.js';
import { MACHINE, NODE_MAJOR, report, table } from './lib/measure.js';
import { compareCommands } from './lib/wall-time.js';

const cwd = suiteWith();
const resultOf = ({ stdout, stderr }) => /Tests:? +(\d+ passed)/.exec(stdout + stderr)[1];
const RUNS = [
  ['Vitest, with its default of one worker', [...COMMANDS.Vitest, '--maxWorkers=1']],
  ['Vitest, with two workers', [...COMMANDS.Vitest, '--maxWorkers=2']],
  // Jest runs a quick suite with no workers at all, unless it has a limit on their memory to keep.
  ['Jest, with two workers', [...COMMANDS.Jest, '--maxWorkers=2', '--workerIdleMemoryLimit=4GB']],
];
const rows = [];
for (const [title, args] of RUNS) {
  const [ours, theirs] = ['forkline', 'own'].map((POOL) => ({ args, env: { POOL, NO_COLOR: '1' } }));
  rows.push(await compareCommands({ title, cwd, rounds: 3, ours, theirs, resultOf }));
}
const head = ['Tool', 'On forkline, ms', 'On its own pool, ms', '× its time'];
report(`tools-${NODE_MAJOR}`, `${table(head, rows)}\n\nMeasured with ${MACHINE}.`);
